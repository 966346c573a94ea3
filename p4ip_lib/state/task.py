"""Everything that a job is told: one dataset of a frozen plan."""

import contextlib
import shutil
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from p4ip_lib.io.dataset import Dataset
from p4ip_lib.io.header import Header, shown_channels
from p4ip_lib.methods.options import Options
from p4ip_lib.settings.model import ChannelSettings, DatasetSettings
from p4ip_lib.state.atomic import move, partial_beside, read_json, write_json
from p4ip_lib.state.groups import Membership
from p4ip_lib.state.ledger import Ledger
from p4ip_lib.state.paths import OutputPaths, identifier
from p4ip_lib.tiling import Grid


class SupersededError(Exception):
    """A later run has taken over the output folder, so this job must publish nothing."""


def channel_settings(settings: DatasetSettings, header: Header) -> list[ChannelSettings]:
    """The detector and PSF settings of each of a dataset's channels."""
    return settings.per_channel([channel.name for channel in shown_channels(header)])


def known_options(settings: DatasetSettings, header: Header) -> Options:
    """The settings' options, without borrowing along an axis whose meaning is unknown."""
    options = settings.options()
    known = "".join(axis for axis in options.borrow if axis not in header.unknown_axes)
    return options.model_copy(update={"borrow": known})


def plan_grid(settings: DatasetSettings, header: Header, *, deconvolve: bool) -> Grid:
    """The tiles that suit the given recipes, or else the options."""
    deciding = settings.restore.recipes or [known_options(settings, header)]
    spans_time = any(each.spans_time for each in deciding)
    return Grid.plan(
        header.shape, settings.tiles.size, deconvolve=deconvolve, spans_time=spans_time
    )


@dataclass(frozen=True)
class Task:
    """A readable dataset, its own settings, and where its results go."""

    dataset: Dataset
    settings: DatasetSettings
    input_folder: Path
    paths: OutputPaths
    keys: Mapping[str, str]
    """Of each stage that applies to this dataset, in order; see `ledger`."""
    run: str
    working_folder: Path = Path()
    """Where the user started the run, and so where priors of their own may lie."""
    group: Membership | None = None
    margins: tuple[int, ...] | None = None
    """Of a stack's PSFs, along Z, Y and X, if planning has worked them out."""

    @property
    def name(self) -> str:
        return self.dataset.name

    @property
    def header(self) -> Header:
        assert self.dataset.header is not None
        return self.dataset.header

    @property
    def channels(self) -> list[ChannelSettings]:
        return channel_settings(self.settings, self.header)

    @property
    def deconvolves(self) -> bool:
        return any(channel.psf.kind != "none" for channel in self.channels)

    @property
    def grid(self) -> Grid:
        grid = plan_grid(self.settings, self.header, deconvolve=self.deconvolves)
        return grid.for_margins(self.margins)

    @property
    def ledger(self) -> Ledger:
        return Ledger(self.paths, self.name, self.keys)

    @property
    def folder(self) -> Path:
        """This task's part of the run's folder. The next run deletes it before anything else."""
        return self.paths.runs / self.run / identifier(self.name)

    def ensure_current(self) -> None:
        """A cluster job can outlive a killed run; it must not write over the next run's work."""
        if not (self.folder / "task.json").exists():
            raise SupersededError

    @contextlib.contextmanager
    def publishing(self, path: Path, synced: Collection[str] = ()) -> Iterator[Path]:
        """Give a place to write a file or folder, which becomes `path` if the block ends well.

        If parts have begun it in `shared_place`, it is that, and a failure leaves their work.
        `synced` is as for `move`.
        """
        shared = self._shared_folder(path)
        scratch = shared or self._scratch(path, partial_beside(path).name)
        try:
            yield scratch / path.name
            self.ensure_current()
            move(scratch / path.name, path, synced)
            shared = None
        finally:
            if not shared:
                shutil.rmtree(scratch, ignore_errors=True)

    def shared_place(self, path: Path) -> Path:
        """The folder that all parts of a stage write into, and that `publishing` makes `path`."""
        self.ensure_current()
        scratch = self._shared_folder(path) or self._scratch(path, self._shared_name(path))
        return scratch / path.name

    def begun_place(self, path: Path) -> Path | None:
        """`shared_place`, if a part has made it."""
        return (shared := self._shared_folder(path)) and shared / path.name

    def _shared_name(self, path: Path) -> str:
        return partial_beside(path, self.run).name

    def _shared_folder(self, path: Path) -> Path | None:
        homes = (folder / self._shared_name(path) for folder in (self.folder, path.parent))
        return next((home for home in homes if home.exists()), None)

    def _scratch(self, path: Path, name: str) -> Path:
        """A folder of this name. Of several jobs that make it at once, all get the first one's."""
        # Made beside `path`, it inherits that folder's group and ACL. It then moves into the
        # run's folder, where a killed job's leftovers do no harm.
        made = partial_beside(path)
        (made / ".taken").mkdir(parents=True)  # a rename would replace an empty folder
        try:
            for home in (self.folder / name, path.with_name(name)):
                with contextlib.suppress(OSError):  # from another file system, it stays beside
                    made.rename(home)
                if home.exists():
                    return home
            raise OSError(f"no folder could be made beside {path}")
        finally:
            shutil.rmtree(made, ignore_errors=True)

    def settings_used(self) -> dict[str, Any]:
        """The dataset's settings as plain data, defaults included."""
        return self.settings.model_dump(mode="json", include=set(DatasetSettings.model_fields))

    def save(self) -> None:
        write_json(
            self.folder / "task.json", _TASK.dump_python(self, mode="json", exclude_unset=True)
        )


_TASK = TypeAdapter(Task)


def load_task(folder: Path) -> Task | None:
    """The task frozen in `folder`, unless a later run has deleted it."""
    fields = read_json(folder / "task.json")
    return None if fields is None else _TASK.validate_python(fields)
