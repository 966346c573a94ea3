"""What jobs ask a cluster for, against what they use. Each job runs in a process of its own."""

import tempfile
from pathlib import Path

import numpy as np
import tifffile

from benchmarks.workflow.runs import arguments, begun, measure
from p4ip_lib.runs.request import SLOW_NODE, Request
from p4ip_lib.state.atomic import read_json
from p4ip_lib.state.jobs import COMMAND
from tools.specimens import specimen

_MOST_BATCHES = 4
"""Of more, only the middle one is run: it has a halo on every side."""
_PSF = ("psf.sigma_px=2", "psf.sigma_z_px=3")
_WIDEFIELD = (
    "psf={model: widefield, numerical_aperture: 1.45, refractive_index: 1.512, emission_nm: 461}",
    "ingest={pixel_size_um: 0.13, z_step_um: 0.3}",
    "tiles.per_job=1",
)
CASES = {
    "plane": ("YX", (2048, 2048), (1024, 1024), ()),
    "movie": ("TYX", (200, 512, 512), (100, 256, 256), ()),
    "stack": ("ZYX", (64, 512, 512), (32, 256, 256), ()),
    "deconvolution": ("ZYX", (64, 512, 512), (24, 192, 192), _PSF),
    "widefield": ("ZYX", (144, 672, 672), (48, 224, 224), _WIDEFIELD),
}
"""The axes, the shape, the shape under `--small`, and the settings."""


def acquire(path: Path, axes: str, shape: tuple[int, ...]) -> None:
    side = shape[-1]
    scene = np.tile(specimen(0, min(side, 512)), (-(-side // 512),) * 2)[:side, :side]
    counts = np.random.default_rng(0).poisson(np.broadcast_to(scene, shape)).astype("u2")
    tifffile.imwrite(path, counts, imagej=True, metadata={"axes": axes})


def compare(folder: Path, effort: str, assignments: tuple[str, ...]) -> None:
    plan, _ = begun(folder / "a.tif", folder / "out", effort, assignments, Request(cluster=True))
    (task,) = plan.tasks
    jobs = plan.jobs[task.name]
    if len(batches := [job for job in jobs if job.tiles]) > _MOST_BATCHES:
        jobs = [*jobs[: jobs.index(batches[0])], batches[len(batches) // 2]]
    for job in jobs:
        used = measure([*COMMAND, task.folder / f"{job.name}.done", job.threads])
        if verdict := read_json(task.folder / "verdict.json"):
            raise SystemExit(verdict["reason"])
        seconds = f"{SLOW_NODE * job.cpu_seconds:9.1f}{used.cpu_seconds:9.1f}"
        print(f"  {job.name:17}{job.mem_mb:7}{used.peak_mib:9.0f}{seconds}", flush=True)


def main() -> None:
    args = arguments(__doc__, list(CASES))
    print(f"{'':17}{'MB asked':>9}{'used':>9}{'s asked':>9}{'used':>9}")
    for name in args.only:
        axes, full, small, assignments = CASES[name]
        shape = small if args.small else full
        print(f"{name}, {' x '.join(map(str, shape))}, {args.effort}", flush=True)
        with tempfile.TemporaryDirectory(dir=args.scratch) as folder:
            acquire(Path(folder, "a.tif"), axes, shape)
            compare(Path(folder), args.effort, assignments)


if __name__ == "__main__":
    main()
