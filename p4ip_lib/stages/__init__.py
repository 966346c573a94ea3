"""The table of stages. Each has a module of its name here, and a rule in `workflow/rules/`.

A module offers `run(task, job)`, which reads, calls the mathematics, writes, and returns the
stage's record. It is imported only by the job that needs it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from p4ip_lib.stages import costs, splitting
from p4ip_lib.state.atomic import remove
from p4ip_lib.state.jobs import Job
from p4ip_lib.state.ledger import Ledger, Record
from p4ip_lib.tiling import LEAST_MOVIE_FRAMES

if TYPE_CHECKING:
    from p4ip_lib.io.header import Header
    from p4ip_lib.settings.model import DatasetSettings
    from p4ip_lib.state.task import Task


@dataclass(frozen=True, kw_only=True)
class Stage:
    version: int = 1
    """Raise it when the stage's result changes, or an upgrade would mix old work with new."""
    reads: tuple[str, ...] = ()
    """Config keys, or whole sections."""
    needs: tuple[str, ...] = ()
    """The stages whose records or products it opens."""
    applies: Callable[["Header", "DatasetSettings"], bool] = lambda header, settings: True
    product: str | None = None
    """What it publishes under the output folder; see `OutputPaths.product`."""
    kept: Callable[["DatasetSettings"], bool] = lambda settings: True
    """If not, the stage runs only for a later one, and is deleted when the dataset is finished."""
    cost: Callable[["Task"], costs.Estimate] = costs.sampling
    threads: int | None = None
    """The most that one job can use."""
    per: Literal["dataset", "tiles"] = "dataset"
    """One job, or one for each batch of tiles. Those save tiles, and leave no record."""
    steps: Callable[["Task"], list[splitting.Step]] = splitting.whole
    """What a stage that is `per` dataset can give to further jobs, its *parts*."""
    submitted_with: Literal["prepare", "finish"] | None = None
    """Neighbouring stages that even a large dataset sends to a cluster together."""


def _is_registered(header: "Header", settings: "DatasetSettings") -> bool:
    is_movie = header.shape[0] >= LEAST_MOVIE_FRAMES and "T" not in header.unknown_axes
    return is_movie and settings.restore.register == "auto"


_TUNED = ("ingest", "calibrate", "register", "tune")
_STREAMS = 4  # Each thread holds a block, so more would outgrow a gibibyte.

STAGES = {
    "ingest": Stage(
        version=2,
        reads=("export.zarr_version",),  # and those `ingest` keys that say how to read
        product="raw/{dataset}.ome.zarr",
        kept=lambda settings: settings.ingest.keep_raw,
        cost=costs.ingesting,
        steps=splitting.by_source_blocks,
        threads=1,
        submitted_with="prepare",
    ),
    "calibrate": Stage(
        version=2, reads=("detector", "group"), needs=("ingest",), submitted_with="prepare"
    ),
    "register": Stage(
        needs=("ingest", "calibrate"),
        applies=_is_registered,
        product="motion/{dataset}.tsv",
        cost=costs.streaming(ns_per_pixel=20, bytes_per_pixel=0),
        steps=splitting.by_windows,
        threads=2,
        submitted_with="prepare",
    ),
    "tune": Stage(
        version=2,
        reads=("psf", "binning", "restore"),
        needs=("ingest", "calibrate", "register"),
        product="tuned/{dataset}.yaml",
        cost=costs.tuning,
        steps=splitting.by_recipes_and_scores,
        submitted_with="prepare",
    ),
    "bin": Stage(
        reads=("binning",),
        needs=_TUNED,
        applies=lambda header, settings: settings.binning.factor not in ("auto", 1),
        kept=lambda settings: False,
        cost=costs.binning,
        steps=splitting.by_binned_blocks,
        threads=_STREAMS,
    ),
    "restore_tiles": Stage(
        version=2,
        reads=("tiles.size", "export.error_map"),
        needs=(*_TUNED, "bin"),
        kept=lambda settings: False,
        cost=costs.restoring,
        per="tiles",
    ),
    "assemble": Stage(
        reads=("export.units",),
        needs=(*_TUNED, "restore_tiles"),
        product="restored/{dataset}.ome.zarr",
        cost=costs.streaming(ns_per_pixel=40, bytes_per_pixel=4 * costs.WITH_PYRAMID),
        steps=splitting.by_blocks,
        threads=_STREAMS,
        submitted_with="finish",
    ),
    "error_map": Stage(
        reads=("export.error_map", "export.units"),
        needs=(*_TUNED, "restore_tiles"),
        applies=lambda header, settings: settings.export.error_map,
        product="error/{dataset}.ome.zarr",
        cost=costs.streaming(ns_per_pixel=30, bytes_per_pixel=4 * costs.WITH_PYRAMID),
        steps=splitting.by_blocks,
        threads=_STREAMS,
        submitted_with="finish",
    ),
    "export": Stage(
        version=2,
        reads=("export.ome_tiff", "export.tiff_dtype"),
        needs=("assemble",),
        applies=lambda header, settings: settings.export.ome_tiff,
        product="restored/{dataset}.ome.tif",
        cost=costs.streaming(ns_per_pixel=10, bytes_per_pixel=4),
        threads=1,
        submitted_with="finish",
    ),
    "export_imagej": Stage(
        reads=("export.imagej_tiff", "export.tiff_dtype"),
        needs=("assemble",),
        applies=lambda header, settings: settings.export.imagej_tiff,
        product="restored/{dataset}.tif",
        cost=costs.streaming(ns_per_pixel=10, bytes_per_pixel=4),
        threads=1,
        submitted_with="finish",
    ),
    "stabilise": Stage(
        reads=("export.stabilised",),
        needs=("ingest", "calibrate", "register", "assemble"),
        applies=lambda header, given: given.export.stabilised and _is_registered(header, given),
        product="stabilised/{dataset}.ome.zarr",
        cost=costs.streaming(ns_per_pixel=60, bytes_per_pixel=4 * costs.WITH_PYRAMID),
        steps=splitting.by_blocks,
        threads=_STREAMS,
        submitted_with="finish",
    ),
    "lifetime": Stage(
        reads=("lifetime",),
        needs=("calibrate", "assemble"),
        applies=lambda header, settings: settings.lifetime.applies_to(header),
        product="lifetime/{dataset}.ome.zarr",
        cost=costs.lifetimes,
    ),
    "report": Stage(
        needs=(*_TUNED, "assemble", "error_map", "lifetime"),
        product="report/datasets/{id}",
        submitted_with="finish",
    ),
}
"""In the order in which they run."""
RESULT, PAGE = "assemble", "report"
"""The stage whose product is the result, which is never deleted; and the last stage."""


def runner(stage: str) -> Callable[["Task", Job], Record]:
    run: Callable[[Task, Job], Record] = import_module(f"{__name__}.{stage}").run
    return run


def product(ledger: Ledger, stage: str) -> Path:
    """Where a stage that publishes something puts it, for this ledger's dataset."""
    pattern = STAGES[stage].product
    assert pattern is not None
    return ledger.paths.product(pattern, ledger.dataset)


def current(ledger: Ledger) -> set[str]:
    """The stages whose record has the present key, and whose product is still there."""
    return {
        stage
        for stage in ledger.holding()
        if not STAGES[stage].product
        or ledger.intact(stage, product(ledger, stage))
        or (stage == RESULT and ledger.paths.outdated(ledger.dataset).exists())
    }


def temporary(settings: "DatasetSettings") -> list[str]:
    """The stages that only an unfinished dataset needs."""
    return [name for name, stage in STAGES.items() if not stage.kept(settings)]


def clean(ledger: Ledger, stages: list[str]) -> None:
    for stage in stages:
        ledger.forget(stage)
        if STAGES[stage].product:
            remove(product(ledger, stage))
