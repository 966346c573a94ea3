"""The safety net: dB over the best blur, with no settings, for faults that have no model.

python -m benchmarks.quality.unlisted_faults [--strengths 0.5 1 2] [--faults chirp] [--seed 0]
    [--effort standard]

Each spoils a calcium movie, eight of its frames taken for a stack, and its last frame. That frame
is also deconvolved, from a scene that was blurred before it was spoilt.
"""

import warnings

import numpy as np
from scipy import ndimage

import p4ip_lib as p4ip
from benchmarks.quality.detector_faults import FRAMES, PHOTONS, SIDE_PX, fault_parser, over_blur_db
from p4ip_lib.arrays import Floats
from p4ip_lib.methods.options import Effort
from tools.detector_faults import GAIN, OFFSET, Fault
from tools.movies import neurons
from tools.unlisted_faults import DEVELOPED_ON, KEPT_ASIDE, binary_counts

FAULTS = {fault.__name__: fault for fault in (*DEVELOPED_ON, *KEPT_ASIDE)}
CASES = ("movie", "stack", "frame", "deconvolved")
LIMIT_DB = -0.3
PSF = ndimage.gaussian_filter(np.pad([[1.0]], 5), 1.2)


def scores(fault: Fault, rates: Floats, strength: float, seed: int, effort: Effort) -> list[float]:
    """One figure for each of `CASES`."""
    stored, truth = fault(np.random.default_rng(seed), rates, strength)
    found = [
        over_blur_db(p4ip.restore(stored[-n:], axes, effort=effort), stored[-n:], truth[-n:])
        for n, axes in ((FRAMES, "TYX"), (8, "ZYX"), (1, "TYX"))
    ]
    if fault is binary_counts:  # its mean is no blur of any scene
        return [*found, np.nan]
    stored, _ = fault(np.random.default_rng(seed), ndimage.convolve(rates, PSF[None]), strength)
    sharpened = p4ip.restore(stored[-1:], "TYX", psf=PSF, effort=effort)
    return [*found, over_blur_db(sharpened, stored[-1:], OFFSET + GAIN * rates[-1:])]


def main() -> None:
    parser = fault_parser(__doc__, list(FAULTS))
    parser.add_argument("--effort", default="standard", choices=["fast", "standard", "thorough"])
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")

    rates = neurons(np.random.default_rng(arguments.seed), FRAMES, SIDE_PX, PHOTONS).rates
    print(f"{'fault (* kept aside)':22}{'strength':>9}" + "".join(f"{c:>12}" for c in CASES))
    rows: dict[bool, list[list[float]]] = {False: [], True: []}
    for name in arguments.faults:
        aside = FAULTS[name] in KEPT_ASIDE
        for strength in arguments.strengths:
            row = scores(FAULTS[name], rates, strength, arguments.seed + 1, arguments.effort)
            rows[aside].append(row)
            figures = "".join(f"{each:+12.2f}" for each in row)
            print(f"{name + ' *' * aside:22}{strength:9g}{figures}", flush=True)
    for aside, table in rows.items():
        if table:
            print(f"\n{'Kept aside' if aside else 'Developed on'}: {len(table)} cases")
            print(f"{'median':31}" + "".join(f"{m:+12.2f}" for m in np.nanmedian(table, axis=0)))
            below = np.less(table, LIMIT_DB).sum(axis=0)
            print(f"{f'below {LIMIT_DB} dB':31}" + "".join(f"{n:12}" for n in below))


if __name__ == "__main__":
    main()
