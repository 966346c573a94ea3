"""A whole `restore` of 2048 × 2048 at peak 2, beside one pass of Anscombe + the `bm3d` package.

python -m benchmarks.speed.restore DATA [--peer-side 512] [--against PYTHON]

Calibration and tuning are included. The peer is timed per pixel, on a corner of the same image;
a side of 0 leaves it out. PYTHON has another version of p4ip, which takes turns with this one.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from imagecodecs import png_decode

from benchmarks.quality.photons import anscombe_peer

_TIMED = """
import json, sys, time, numpy, p4ip_lib
counts, effort, threads = numpy.load(sys.argv[1]), sys.argv[2], int(sys.argv[3])
p4ip_lib.restore(counts[:64, :64], effort=effort)
cpu, wall = time.process_time(), time.perf_counter()
p4ip_lib.restore(counts, effort=effort, threads=threads)
print(json.dumps([time.process_time() - cpu, time.perf_counter() - wall]))
"""


def timed(python: str, counts: Path, effort: str, threads: int) -> list[float]:
    """CPU seconds and wall seconds."""
    command = [python, "-P", "-c", _TIMED, str(counts), effort, str(threads)]
    return list(json.loads(subprocess.check_output(command)))


def peer_seconds(counts: np.ndarray, side: int) -> float:
    anscombe_peer(counts[:32, :32])
    start = time.process_time()
    anscombe_peer(counts[:side, :side])
    return (time.process_time() - start) * counts.size / side**2


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--effort", nargs="+", default=["fast", "standard"])
    parser.add_argument("--peer-side", type=int, default=512)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--against", metavar="PYTHON")
    args = parser.parse_args()
    images = [
        png_decode((args.data / "set12" / f"{n:02}.png").read_bytes()) for n in (9, 10, 11, 12)
    ]
    scene = np.block([[images[(row + column) % 4] for column in range(4)] for row in range(4)])
    counts = np.random.default_rng(0).poisson(2 * (scene / scene.max())).astype(np.uint16)

    if peer := args.peer_side and peer_seconds(counts, args.peer_side):
        print(f"Anscombe + bm3d package: {peer:.0f} CPU s for 2048 x 2048")
    runs = [(sys.executable, 1), (sys.executable, 2), *[(args.against, 1)] * bool(args.against)]
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder, "counts.npy"), counts)
        for effort in args.effort:
            turns = [[timed(p, path, effort, n) for p, n in runs] for _ in range(args.repeats)]
            (cpu, one), (_, two), *others = np.min(turns, 0)
            figures = [f"{cpu:.2f} CPU s", f"two threads {one / two:.2f} x"]
            figures += [f"1/{peer / cpu:.0f} of the peer's"] if peer else []
            figures += [f"{cpu / theirs:.2f} of the other's {theirs:.2f} s" for theirs, _ in others]
            print(f"{effort}:", "; ".join(figures))


if __name__ == "__main__":
    main()
