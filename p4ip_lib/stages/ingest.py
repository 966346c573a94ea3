"""Rule `ingest`: copy a dataset's stored values into `raw/`."""

from contextlib import suppress

from p4ip_lib.io.ingest import checksum, ingest
from p4ip_lib.io.reading import reading
from p4ip_lib.io.store import Store, open_store
from p4ip_lib.stages import product
from p4ip_lib.stages.splitting import CHECKSUM
from p4ip_lib.stages.stores import content_for, publishing_store, write_part
from p4ip_lib.state.jobs import Job
from p4ip_lib.state.ledger import Record
from p4ip_lib.state.task import Task


def run(task: Task, job: Job) -> Record:
    folder, dataset, path = task.input_folder, task.dataset, product(task.ledger, "ingest")
    checksums = task.folder.parent / "checksums"  # shared by the datasets of one source
    if job.part is None:
        version = task.settings.export.zarr_version
        with publishing_store(task, path, task.header, sharded=version == "0.5") as place:
            return ingest(folder, dataset, place, version=version, checksums=checksums).provenance
    if job.part.step == CHECKSUM:
        with suppress(OSError):  # the jobs that read the pixels say what is wrong
            checksum(folder, dataset.files, checksums)
    else:
        with reading(folder, dataset) as read:
            write_part(task, job.part, path, content_for(task, task.header, read))
    return {}


def load_raw(task: Task) -> Store:
    """The ingested values. They stay until the last job, even if `raw/` is not kept."""
    return open_store(product(task.ledger, "ingest"))
