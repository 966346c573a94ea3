"""How far a stage's work on a large dataset can be divided among jobs, from the header alone."""

from math import prod
from typing import TYPE_CHECKING, NamedTuple

from p4ip_lib.io.formats import has_random_access
from p4ip_lib.io.store_layout import Layout
from p4ip_lib.photons.binning import binned_shape

if TYPE_CHECKING:
    from p4ip_lib.state.task import Task

CHECKSUM = -1
"""The step of the job that takes a source's checksum while the other parts copy it."""
_WINDOW_FRAMES = 256
"""The most that registration matches with one template."""


class Step(NamedTuple):
    """Work in independent `pieces`, which can begin when the step before it is done."""

    number: int
    """For a store, the level whose blocks are the pieces."""
    pieces: int
    share: float
    """Of the stage's cost."""


def whole(task: "Task") -> list[Step]:
    return []


def by_blocks(task: "Task") -> list[Step]:
    return _of_store(task.header.shape)


def by_source_blocks(task: "Task") -> list[Step]:
    return by_blocks(task) if has_random_access(task.dataset.source) else []


def by_binned_blocks(task: "Task") -> list[Step]:
    factor = task.settings.binning.factor
    assert factor != "auto"
    return _of_store(binned_shape(task.header.shape, factor))


def by_windows(task: "Task") -> list[Step]:
    return [Step(0, task.header.shape[0] // _WINDOW_FRAMES, 1.0)]


def by_recipes_and_scores(task: "Task") -> list[Step]:
    """Only where recipes are chosen for this dataset alone. Deconvolution uses threads well."""
    if task.deconvolves or task.settings.group or task.settings.restore.recipes:
        return []
    return [Step(0, 2 * task.header.shape[1], 1.0)]


def _of_store(shape: tuple[int, ...]) -> list[Step]:
    layout = Layout(shape)
    sizes = {source: prod(layout.shapes[source]) for source in layout.sources}
    total = sum(sizes.values())
    return [Step(n, layout.block_count(n), size / total) for n, size in sizes.items()]
