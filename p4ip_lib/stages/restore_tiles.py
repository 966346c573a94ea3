"""Rule `restore_tiles`: restore a batch of tiles. Each is saved as soon as it is done."""

from itertools import product

import numpy as np

from p4ip_lib.methods.base import SCENE
from p4ip_lib.native import instruction_set
from p4ip_lib.restoration.chain import Loader, restore_tile
from p4ip_lib.restoration.evidence.light import Misfit
from p4ip_lib.restoration.misfits import MISFITS, from_table, worst
from p4ip_lib.stages.bin import binned_reader
from p4ip_lib.stages.tune import load_restoration
from p4ip_lib.state.atomic import writing
from p4ip_lib.state.jobs import Job
from p4ip_lib.state.ledger import Record
from p4ip_lib.state.task import Task
from p4ip_lib.threads import parallel_map


def run(task: Task, job: Job) -> Record:
    work, ledger = load_restoration(task), task.ledger

    def restore(piece: tuple[int, int]) -> None:
        tile, index = piece
        read = binned_reader(task, index) if "bin" in task.keys else None
        layers = restore_tile(work, index, tile, read)
        task.ensure_current()
        scene = layers.pop(SCENE)
        for name, layer in (*layers.items(), ("", scene)):  # the scene marks the tile as done
            with writing(ledger.tile(job.stage, tile, index, name)) as file:
                np.save(file, layer)

    ledger.arrays(job.stage).mkdir(exist_ok=True)
    (ledger.arrays(job.stage) / f"{instruction_set()}.cpu").touch()
    pieces = product(job.tiles, range(len(work.channels)))
    parallel_map(
        restore, [piece for piece in pieces if not ledger.tile(job.stage, *piece).exists()]
    )
    return {}


def tile_loader(task: Task, index: int, layer: str = SCENE) -> Loader:
    """A function that gives one layer of a channel's saved tiles."""
    name = "" if layer == SCENE else layer
    return lambda tile: np.load(task.ledger.tile("restore_tiles", tile, index, name), "r")


def load_misfits(task: Task, index: int) -> list[Misfit]:
    """The worst places at which a channel's counts contradict its saved tiles."""
    paths = sorted(task.ledger.arrays("restore_tiles").glob(f"*/*.{index}.{MISFITS}.npy"))
    return worst(misfit for path in paths for misfit in from_table(np.load(path)))


def instruction_sets(task: Task) -> list[str]:
    """Those that restored the tiles: one, unless the cluster mixes types of CPU."""
    return sorted(path.stem for path in task.ledger.arrays("restore_tiles").glob("*.cpu"))
