"""CPU time of a 3-D deconvolution on one thread, tuning included, in Richardson–Lucy iterations.

python -m benchmarks.speed.volume DATA [--effort fast standard] [--side 256] [--other PYTHON]

The EPFL bars are tiled to 32 × 256 × 256, blurred circularly and counted at a peak of 50 photons.
`restore` takes the borders for open. There are two units: an iteration of scikit-image's
`richardson_lucy`, which must be installed, and a bare circular one with SciPy's float32 FFTs.
scikit-image runs 10 iterations, and its default of 50.
With `--other`, the p4ip of that interpreter, such as an earlier release, is timed too.
"""

import argparse
import subprocess
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import tifffile
from scipy import fft
from skimage.restoration import richardson_lucy

from p4ip_lib import restore
from tools.peers import psnr
from tools.volumes import observe

PEAK_PHOTONS = 50
_ELSEWHERE = """
import sys, time, numpy as np
from p4ip_lib import restore
given, start = np.load("given.npz"), time.process_time()
result = restore(given["counts"], "ZYX", psf=given["psf"], effort=sys.argv[1], threads=1)
np.savez("made.npz", seconds=time.process_time() - start, result=result)
"""


def tiled_bars(data: Path, side: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The scene, its counts and the PSF."""
    truth, psf = (
        tifffile.imread(data / "camera" / f"epfl_bars_{name}.tif").astype(np.float32)
        for name in ("truth", "psf")
    )
    off_centre = np.array(psf.shape) // 2 - np.unravel_index(psf.argmax(), psf.shape)
    psf = np.roll(psf, off_centre, (0, 1, 2)) / psf.sum()
    repeats = -(-side // truth.shape[-1])
    truth = np.tile(truth, (1, repeats, repeats))[:, :side, :side]
    scene, counts = observe(truth, psf, PEAK_PHOTONS, seed=0)
    return scene, counts.astype(np.uint16), psf


def bare_iteration(counts: np.ndarray, transfer: np.ndarray) -> np.ndarray:
    mean = fft.irfftn(fft.rfftn(counts) * transfer, counts.shape)
    ratio = counts / np.maximum(mean, 1e-6)
    return counts * fft.irfftn(fft.rfftn(ratio) * transfer.conj(), counts.shape)


def timed(work: Callable[[], np.ndarray]) -> tuple[float, np.ndarray]:
    start = time.process_time()
    result = work()
    return time.process_time() - start, result


def timed_elsewhere(
    python: Path, counts: np.ndarray, psf: np.ndarray, effort: str
) -> tuple[float, np.ndarray]:
    with tempfile.TemporaryDirectory() as folder:
        np.savez(Path(folder, "given.npz"), counts=counts, psf=psf)
        subprocess.run([python.absolute(), "-c", _ELSEWHERE, effort], cwd=folder, check=True)
        with np.load(Path(folder, "made.npz")) as made:
            return float(made["seconds"]), made["result"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--effort", nargs="+", default=["fast", "standard"])
    parser.add_argument("--side", type=int, default=256)
    parser.add_argument("--iterations", type=int, nargs="+", default=[10, 50], help="the peer's")
    parser.add_argument("--other", type=Path, help="a Python with another version of p4ip")
    args = parser.parse_args()
    scene, counts, psf = tiled_bars(args.data, args.side)
    values = counts.astype(np.float32)
    once = partial(bare_iteration, values, fft.rfftn(psf, counts.shape))
    bare = min(timed(once)[0] for _ in range(10))

    # scikit-image puts the origin of an even PSF one voxel earlier, so it is given an odd one.
    odd = np.pad(psf, [(0, 1 - n % 2) for n in psf.shape])
    peer = partial(richardson_lucy, values, odd, clip=False)
    runs = {f"scikit-image, {n}": partial(timed, partial(peer, n)) for n in args.iterations}
    for effort in args.effort:
        ours = partial(restore, counts, "ZYX", psf=psf, effort=effort, threads=1)
        runs[effort] = partial(timed, ours)
        if args.other:
            runs[f"other, {effort}"] = partial(timed_elsewhere, args.other, counts, psf, effort)
    print(f"{'':20}CPU s   scikit-image's iterations   bare iterations      dB")
    theirs = 0.0
    for name, run in runs.items():
        seconds, result = run()
        theirs = theirs or seconds / args.iterations[0]
        figures = seconds, seconds / theirs, seconds / bare, psnr(result, scene)
        print(f"{name:17}", "{:7.1f} {:27.0f} {:17.0f} {:7.2f}".format(*figures), flush=True)


if __name__ == "__main__":
    main()
