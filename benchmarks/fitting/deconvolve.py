"""What self-tuned deconvolution loses to the best setting.

python -m benchmarks.fitting.deconvolve DATA

Photographs from `set12/` and generated planes and volumes are blurred and restored. Each row gives
the dB over Richardson–Lucy at its best stop: of `restore`, then of each rung of the ladder of
strengths, then of the default rung with its penalty divided and multiplied by 2.5.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import p4ip_lib as p4ip
from benchmarks.quality.paper import task_psf
from p4ip_lib.methods.base import SCENE, Block
from p4ip_lib.methods.deconvolve import Deconvolve
from p4ip_lib.methods.deconvolve.trial import Trial
from p4ip_lib.methods.deconvolve.tuning import (
    DEFAULT_RUNG,
    LADDER,
    PENALTY_BY_STOP,
    PROBE_STEPS,
    Candidate,
)
from p4ip_lib.methods.options import Options
from p4ip_lib.methods.recipe import Recipe
from p4ip_lib.photons.counts import Counts, Noise
from p4ip_lib.psf.extent import cropped
from p4ip_lib.psf.models import Microscope, gaussian_psf, microscope_psf
from tools.peers import best_richardson_lucy, psnr
from tools.specimens import pattern, photographs, specimen
from tools.volumes import KINDS, observe, volume

Case = tuple[str, np.ndarray, np.ndarray, float]


def cases(data: Path) -> Iterator[Case]:
    """Each scene at four peaks, through the PSFs in turn."""
    planes = {f"photograph {i}": photographs(data)[i][64:192, 64:192] for i in (1, 5)}
    planes |= {"pattern": pattern(3, 128)} | {f"specimen {i}": specimen(i, 128) for i in range(3)}
    flat = [
        gaussian_psf(1),
        gaussian_psf(2.5),
        *map(task_psf, ("deblur-uniform", "deblur-rational")),
    ]
    deep = [
        cropped(microscope_psf(Microscope(1.3, 1.515, 520), (0.2, 0.2), 0.5), (11, 23, 23)),
        cropped(microscope_psf(Microscope(1.2, 1.333, 520), (0.11, 0.11), 0.3), (11, 23, 23)),
        gaussian_psf(1.2, 1.8),
    ]
    for scenes, psfs in ((planes, flat), ({kind: volume(kind, 3) for kind in KINDS}, deep)):
        for i, (name, scene) in enumerate(scenes.items()):
            for j, peak in enumerate((2, 15, 150, 3000)):
                psf = psfs[(i + j) % len(psfs)]
                yield name, scene, (psf / psf.sum()).astype(np.float32), peak


def ladder(counts: np.ndarray, psf: np.ndarray) -> Iterator[np.ndarray]:
    """Restore with each setting that tuning chooses among, and with two that it does not."""
    block = Counts.of(counts.reshape(1, -1, *counts.shape[-2:]))
    penalty = (
        PENALTY_BY_STOP
        / Trial([block[0]], Noise(), psf, "periodic").probe(PROBE_STEPS["standard"]).stop
    )
    settings = [(penalty, rung) for rung in range(len(LADDER))]
    for setting in [*settings, (penalty / 2.5, DEFAULT_RUNG), (penalty * 2.5, DEFAULT_RUNG)]:
        run = Candidate(*setting, psf.ndim == 3).run(Noise(), Options(), psf.ndim)
        recipe = Recipe("auto", 1, (run,), "periodic", "Z" if psf.ndim == 3 else "")
        yield Deconvolve().restore(Block(block, Noise(), psf), recipe)[SCENE].reshape(counts.shape)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--effort", choices=["fast", "standard", "thorough"], default="standard")
    parser.add_argument("--no-ladder", action="store_true", help="only `restore`")
    parser.add_argument("--only-volumes", action="store_true")
    args = parser.parse_args()
    gains: dict[int, list[list[float]]] = {}
    for seed, (name, truth, psf, peak) in enumerate(cases(args.data)):
        if args.only_volumes and psf.ndim == 2:
            continue
        scene, counts = observe(truth, psf, peak, seed)
        axes, detector = "ZYX"[-psf.ndim :], p4ip.Detector()
        ours = p4ip.restore(
            counts, axes, psf=psf, boundary="periodic", effort=args.effort, detector=detector
        )
        theirs, _ = best_richardson_lucy(counts, psf, scene)
        results = [ours] if args.no_ladder else [ours, *ladder(counts, psf)]
        row = [psnr(result, scene) - theirs for result in results]
        gains.setdefault(psf.ndim, []).append(row)
        print(f"{name:13} peak {peak:4}", *(f"{gain:+6.2f}" for gain in row), flush=True)
    for axes, rows in gains.items():
        best, worst = np.max(rows, axis=1).mean(), np.min(rows, axis=0)[0]
        print(f"{f'mean in {axes}-D':23}", *(f"{gain:+6.2f}" for gain in np.mean(rows, axis=0)))
        print(f"    best setting of each {best:+.2f}; `restore` at worst {worst:+.2f}")


if __name__ == "__main__":
    main()
