"""What a command line asks of a run: which datasets, which stages, and jobs of what size."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from math import inf
from pathlib import PurePosixPath

from p4ip_lib.errors import InputError
from p4ip_lib.io.dataset import Dataset
from p4ip_lib.stages import STAGES

SLOW_NODE = 3
"""A time request allows for a node this many times slower than the estimate assumes."""
_LOCAL_JOB_SECONDS = 30
_CLUSTER_JOB_SECONDS = 600
_LOCAL_PART_SECONDS = 0.3
"""A few times what a local job takes to start."""
_CLUSTER_PARTS_A_JOB = 10
"""The stages in parts are cheap, and would fill few cores with jobs of the full length."""


@dataclass(frozen=True)
class Request:
    """What Snakemake's command line asks for."""

    cores: int = 1
    cluster: bool = False
    redo: str | None = None
    """The first stage to be done again, whatever the ledgers say."""
    until: str | None = None
    """The last stage to run."""
    summarize: bool = False
    """Whether to end with a new summary, even if there is no work."""
    only: tuple[str, ...] = ()
    """Names or patterns of the datasets or sources to work on; without any, all."""
    memory_mb: int | None = None
    """The most that a job may ask for."""
    minutes: int | None = None
    """Likewise."""
    bundles: bool = False
    """Whether small datasets may share a job."""

    @property
    def job_seconds(self) -> float:
        """The work that a job should hold. A ceiling on time leaves room for a slow node."""
        if not self.cluster:
            return _LOCAL_JOB_SECONDS
        return min(_CLUSTER_JOB_SECONDS, 60 * (self.minutes or inf) / (2 * SLOW_NODE))

    @property
    def part_seconds(self) -> float:
        """The least work for which a stage that is not one of tiles gets a further job."""
        return self.job_seconds / _CLUSTER_PARTS_A_JOB if self.cluster else _LOCAL_PART_SECONDS

    def choose(self, datasets: Sequence[Dataset]) -> set[str]:
        """The names of those to work on."""
        chosen = set() if self.only else {dataset.name for dataset in datasets}
        for wanted in self.only:
            exact = {each.name for each in datasets if wanted in (each.name, each.source)}
            if not (found := exact or {each.name for each in datasets if _matches(wanted, each)}):
                raise InputError(
                    f"No dataset or source matches {wanted}. p4ip inspect lists their names."
                )
            chosen |= found
        return chosen

    @property
    def forced(self) -> list[str]:
        stages = list(STAGES)
        return stages[stages.index(self.redo) :] if self.redo else []

    def reaches(self, stage: str) -> bool:
        stages = list(STAGES)
        return self.until is None or stages.index(stage) <= stages.index(self.until)


def _matches(pattern: str, dataset: Dataset) -> bool:
    """In any case: a name or source, one of its folders, or its file with or without extension."""
    paths = [PurePosixPath(name.casefold()) for name in (dataset.name, dataset.source)]
    names = [each for path in paths for each in (str(path), *path.parts, *map(str, path.parents))]
    names += [re.sub(r"(\.ome)?\.\w+$", "", name) for name in names]
    glob = pattern.casefold().rstrip("/").replace("[", "[[]")
    return any(fnmatchcase(name, glob) for name in names)
