"""Detector faults: dB over the best blur, with no settings, as a movie and as one frame of it.

python -m benchmarks.quality.detector_faults [--strengths 0.5 1 2] [--faults ripple] [--seed 0]
"""

import argparse
import warnings

import numpy as np
from scipy import ndimage

import p4ip_lib as p4ip
from benchmarks.quality.movies import SIGMAS_FRAMES, SIGMAS_PX
from p4ip_lib.arrays import Box, Floats
from tools.detector_faults import MODELLED, UNMODELLED
from tools.movies import neurons

FAULTS = {fault.__name__: fault for fault in (*MODELLED, *UNMODELLED)}
FRAMES, SIDE_PX, PHOTONS = 32, 128, 3
SCORED = np.s_[:, 30:-30, 30:-30]
"""Well inside any mask."""


def over_blur_db(restored: Floats, stored: Floats, truth: Floats, scored: Box = ()) -> float:
    """Compare a restoration with the Gaussian blur whose widths suit the truth best."""

    def error(estimate: Floats) -> float:
        return float(np.square(estimate - truth)[scored].mean())

    values = stored.astype(np.float32)
    blurs = (ndimage.gaussian_filter(values, s, axes=(1, 2)) for s in (*SIGMAS_PX, 4, 5.6, 8))
    least = min(
        error(ndimage.gaussian_filter(each, t, axes=0))
        for each in blurs
        for t in (SIGMAS_FRAMES if len(values) > 1 else (0,))
    )
    return float(10 * np.log10(least / error(restored)))


def fault_parser(description: str | None, faults: list[str]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("data", nargs="?", help="not needed: the scenes are generated")
    parser.add_argument("--strengths", type=float, nargs="+", default=[1.0])
    parser.add_argument("--faults", nargs="+", default=faults, choices=faults)
    parser.add_argument("--seed", type=int, default=0)
    return parser


def main() -> None:
    arguments = fault_parser(__doc__, list(FAULTS)).parse_args()
    warnings.simplefilter("ignore")
    rates = neurons(np.random.default_rng(arguments.seed), FRAMES, SIDE_PX, PHOTONS).rates
    print(f"{'fault':20}{'strength':>9}{'movie':>8}{'frame':>8}")
    for name in arguments.faults:
        for strength in arguments.strengths:
            stored, truth = FAULTS[name](np.random.default_rng(arguments.seed + 1), rates, strength)
            movie, frame = (
                over_blur_db(p4ip.restore(stored[-n:], "TYX"), stored[-n:], truth[-n:], SCORED)
                for n in (FRAMES, 1)
            )
            print(f"{name:20}{strength:9g}{movie:+8.2f}{frame:+8.2f}", flush=True)


if __name__ == "__main__":
    main()
