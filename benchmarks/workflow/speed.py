"""What the workflow adds to the library, and what a second core gives, on an idle machine."""

import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from benchmarks.workflow.runs import Cost, acquire, arguments, measure, run
from p4ip_lib.io.store import open_store

_LIBRARY = """
import sys, tifffile, p4ip_lib
threads, effort, *files = sys.argv[1:]
for file in files:
    image = tifffile.imread(file)
    p4ip_lib.restore(image, "TYX"[-image.ndim:], effort=effort, threads=int(threads))
"""


def library(raw: Path, threads: int, effort: str) -> Cost:
    """One process that reads and restores every file, and writes nothing."""
    return measure([sys.executable, "-c", _LIBRARY, threads, effort, *sorted(raw.iterdir())])


def on_one_core_and_two(raw: Path, effort: str) -> tuple[Cost, Cost]:
    outs = [raw.with_name(f"out{cores}") for cores in (1, 2)]
    one, two = (run(raw, out, cores, effort) for cores, out in enumerate(outs, 1))
    results = [open_store(next(out.glob("restored/*"))).stack for out in outs]
    same = all(np.array_equal(results[0][t], results[1][t]) for t in range(results[0].shape[0]))
    print(f"  workflow, 1 core   {one.seconds:8.1f} s, {one.cpu_seconds:.1f} CPU s")
    print(f"  workflow, 2 cores  {two.seconds:8.1f} s, {two.cpu_seconds:.1f} CPU s")
    print(f"  2 cores over 1: {one.seconds / two.seconds:.2f}, same bits: {same}")
    return one, two


def plane(folder: Path, effort: str, small: bool) -> None:
    side = 1024 if small else 6144
    raw = acquire(folder / "raw" / "plane.ome.tif", 1, side).parent
    print(f"One plane of {side}², {effort} (target 1.9)")
    one, _ = on_one_core_and_two(raw, effort)
    with ThreadPoolExecutor(2) as pool:
        pair = list(pool.map(lambda name: run(raw, folder / name, 1, effort).seconds, "ab"))
    print(f"  the machine's limit, from two runs side by side: {2 * one.seconds / max(pair):.2f}")


def stack(folder: Path, effort: str, small: bool) -> None:
    frames, side = (2, 1024) if small else (32, 2048)
    raw = acquire(folder / "raw" / "stack.ome.tif", frames, side).parent
    print(f"{frames} planes of {side}², {effort} (target 1.8)")
    _, two = on_one_core_and_two(raw, effort)
    alone = library(raw, 2, effort)
    print(f"  library, 2 threads {alone.seconds:8.1f} s, {alone.cpu_seconds:.1f} CPU s")
    print(f"  workflow over library: {two.seconds / alone.seconds:.2f} (target 1.3)")


def files(folder: Path, effort: str, small: bool) -> None:
    count = 6 if small else 100
    for number in range(count):
        acquire(folder / "raw" / f"{number}.ome.tif", 1, 256, seed=number)
    ours, alone = run(folder / "raw", folder / "out", 2, effort), library(folder / "raw", 1, effort)
    added = (ours.cpu_seconds - alone.cpu_seconds) / count
    print(f"{count} files of 256², {effort}")
    print(f"  workflow {ours.cpu_seconds:.1f} CPU s, library {alone.cpu_seconds:.1f} CPU s")
    print(f"  added, report included: {added:.2f} CPU s a file (target 3)")


def main() -> None:
    parts = {"plane": plane, "stack": stack, "files": files}
    args = arguments(__doc__, list(parts))
    for name in args.only:
        with tempfile.TemporaryDirectory(dir=args.scratch) as folder:
            parts[name](Path(folder), args.effort, args.small)


if __name__ == "__main__":
    main()
