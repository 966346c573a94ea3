"""What sound data lose to the searches for faults and to the safety net, in dB and in time.

python -m benchmarks.quality.clean_data [--effort fast] [--seed 0]

Each scene is recorded by a counter and by a camera, and restored with every search on and off.
"""

import argparse
import time
import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import ndimage

import p4ip_lib as p4ip
from p4ip_lib.arrays import Floats
from p4ip_lib.detector_switches import Switches
from tools.detector_faults import plain
from tools.movies import neurons, shaken, vesicles
from tools.specimens import pattern, series, specimen

PHOTONS = (0.5, 5, 50)
SIDE_PX = 128
LIMIT_DB = 0.05
OFF = dict.fromkeys(Switches.model_fields, False)


def scenes(rng: np.random.Generator) -> Iterator[tuple[str, str, Floats]]:
    """Each one's name, axes and shape. Most were chosen for looking like some fault."""
    seed = 6 * int(rng.integers(1000, 2000))
    for kind in range(6):
        yield f"specimen {kind}", "YX", specimen(seed + kind, SIDE_PX)
    yield "pattern", "YX", pattern(seed, SIDE_PX)
    cells, (y, x) = specimen(seed, SIDE_PX), np.indices((SIDE_PX, SIDE_PX))
    stripes = {
        "fine grating": np.sin(1.9 * y),
        "muscle": np.sin(x / 1.3),
        "slanted grating": np.sin(0.6 * x + 0.4 * y),
        "rings": np.sin(np.hypot(x - 20, y)),
    }
    for name, wave in stripes.items():
        yield name, "YX", (0.2 + cells / cells.mean()) * (1 + 0.6 * wave)
    yield "still muscle", "TYX", np.stack([(0.2 + cells) * (1 + 0.6 * stripes["muscle"])] * 8)
    points = 40.0 * (rng.random((16, SIDE_PX, SIDE_PX)) < 0.003)
    yield "sharp spots", "YX", 0.3 + ndimage.gaussian_filter(points[0], 0.7)
    yield "blinking", "TYX", 0.3 + ndimage.gaussian_filter(points, (0, 1.3, 1.3))
    calcium = neurons(rng, 32, 96).rates
    yield "calcium", "TYX", calcium
    yield "shaking", "TYX", shaken(calcium, rng.normal(0, 1.5, (32, 2)))
    yield "flickering lamp", "TYX", calcium * rng.uniform(0.6, 1.4, (32, 1, 1))
    yield "vesicles", "TYX", vesicles(rng, 32)
    yield "stack", "ZYX", series(4 * seed + 3, 8, SIDE_PX)


def seconds_of_the_net(rng: np.random.Generator) -> tuple[float, float]:
    """The least CPU time of a large sound plane at `fast`, with the net and without."""
    frame, _ = plain(rng, 2 * np.tile(specimen(0), (8, 8)))
    detector, times = p4ip.calibrate(frame), np.zeros((3, 2))
    for repeat, off in np.ndindex(times.shape):
        start = time.process_time()
        given = replace(detector, safety_net=not off)
        p4ip.restore(frame, detector=given, effort="fast", threads=1)
        times[repeat, off] = time.process_time() - start
    return float(times[:, 0].min()), float(times[:, 1].min())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", help="not needed: the scenes are generated")
    parser.add_argument("--effort", default="fast", choices=["fast", "standard", "thorough"])
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")

    rng, losses = np.random.default_rng(arguments.seed), []
    print(
        f"{'dB lost':18}"
        + "".join(f"{f'{k} {p}':>13}" for p in PHOTONS for k in ("counter", "camera"))
    )
    for name, axes, scene in scenes(rng):
        row = []
        for rates in (scene * (photons / scene.mean()) for photons in PHOTONS):
            for stored, truth in ((rng.poisson(rates), rates), plain(rng, rates)):
                channel = stored[None] if axes == "ZYX" else stored
                on, off = (
                    p4ip.restore(stored, axes, detector=detector, effort=arguments.effort)
                    for detector in (p4ip.calibrate(channel), p4ip.calibrate(channel, **OFF))
                )
                row.append(
                    10 * np.log10(np.square(on - truth).sum() / np.square(off - truth).sum())
                )
        losses += row
        print(f"{name:18}" + "".join(f"{each:+13.2f}" for each in row), flush=True)
    print(
        f"\nMean {np.mean(losses):+.3f} dB, worst {max(losses):+.2f}; "
        f"{np.greater(losses, LIMIT_DB).sum()} of {len(losses)} lose more than {LIMIT_DB}"
    )
    print("2048 × 2048: {:.2f} CPU s with the net, {:.2f} without".format(*seconds_of_the_net(rng)))


if __name__ == "__main__":
    main()
