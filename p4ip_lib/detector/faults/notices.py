"""Name each fault in plain words, and say what was done about it."""

import numpy as np

from p4ip_lib.detector.model import Detector


def describe_faults(detector: Detector) -> dict[str, str]:
    """Return the notices, each under its topic."""
    notices = {}
    if detector.blank is not None or detector.written_zeros:
        notices["padding"] = (
            "Zeros that software wrote (a mask, padding or empty lines) are treated as missing. "
            "Areas of them stay zero, and thin gaps are filled in."
        )
    if detector.spike_share:
        notices["spikes"] = (
            f"{percent(detector.spike_share)} of the pixels are spikes: outliers with a sharper "
            "edge than focused light has. They were replaced by the values around them."
        )
    if detector.excess_variance_map is not None:
        notices["noisy_pixels"] = (
            "Some pixels are noisier than their neighbours, as in an sCMOS camera. Each was "
            "weighted by its own noise."
        )
    for line, spread in (("row", detector.row_offsets), ("column", detector.column_offsets)):
        if spread:
            notices[f"{line}_offsets"] = (
                f"Each {line} has an offset of its own ({line} noise, σ = {np.hypot(*spread):.2g}"
                " in stored units). These stripes were removed."
            )
    if detector.ripples:
        fy, fx, amplitude = detector.ripples[0]
        period = (
            f"{1 / abs(fx):.3g} pixels along X" if abs(fx) > 1e-3 else f"{1 / abs(fy):.3g} rows"
        )
        notices["ripple"] = (
            f"Periodic pick-up (a ripple of ±{amplitude:.2g} in stored units, every {period}) was "
            "removed. Check the detector's cables and grounding."
        )
    if detector.pixel_offsets:
        notices["pixel_offsets"] = (
            "Each pixel has an offset of its own, which was removed (a fixed pattern, σ = "
            f"{detector.pixel_offsets:.2g} in stored units). Dark frames would measure it better."
        )
    return notices


def percent(share: float) -> str:
    """Write a share with two digits, however small it is."""
    return np.format_float_positional(100 * share, 2, fractional=False, trim="-") + "%"
