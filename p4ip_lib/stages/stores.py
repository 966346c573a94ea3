"""Publishing a stage's store, which several jobs may have written in parts."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from p4ip_lib.io.header import Header
from p4ip_lib.io.image import Producer
from p4ip_lib.io.store import complete_store
from p4ip_lib.io.store.writing import BlockWriter, Content, levels_left_by_parts
from p4ip_lib.io.store_layout import Layout
from p4ip_lib.state.atomic import sync_files
from p4ip_lib.state.jobs import Job, Part
from p4ip_lib.state.task import Task


def content_for(task: Task, header: Header, produce: Producer) -> Content:
    """In the version of OME-Zarr that the settings ask for."""
    return Content(header, produce, sharded=task.settings.export.zarr_version == "0.5")


def publish_store(
    task: Task,
    job: Job,
    path: Path,
    content: Content,
    provenance: Callable[[], Mapping[str, Any]] = dict,
) -> None:
    """A part writes its own blocks. The stage's last job writes the rest, and publishes."""
    if job.part:
        write_part(task, job.part, path, content)
    else:
        with publishing_store(task, path, content.header, sharded=content.sharded) as place:
            complete_store(place, content, provenance, task.name, job.threads)


def publishing_store(
    task: Task, path: Path, header: Header, *, sharded: bool
) -> AbstractContextManager[Path]:
    """`Task.publishing`, but the millions of files that parts have synced are not visited again."""
    if begun := task.begun_place(path):
        synced = levels_left_by_parts(begun, header.shape, sharded=sharded)
        return task.publishing(path, synced)
    return task.publishing(path)


def write_part(task: Task, part: Part, path: Path, content: Content) -> None:
    """Write a part's blocks where the store will be published from."""
    blocks = part.of(Layout(content.header.shape).block_count(part.step))
    written = BlockWriter(task.shared_place(path), content).write_part(part.step, blocks)
    sync_files(written)  # the last job cannot sync what lies in another node's memory
