"""What the network is told of the whole image: how fine its detail is, and of what kind.

The few photons around a pixel cannot say whether a faint bump is a spot, part of a fibre, or noise
on a flat field. The rest of the image can.
"""

import math
from collections.abc import Sequence

import numpy as np

from p4ip_lib.arrays import Floats
from p4ip_lib.filters import blur
from p4ip_lib.methods.denoise.plane import Plane
from p4ip_lib.photons.held_out import best_blur_px

_SCALES_PX = (0.6, 6.0)
_ALIGNED_OVER = 4.0
"""Times the scale: the σ of the window in which directions are compared."""
_USUAL, _SPREAD = np.array([0.2, 0.65, 0.45, 0.3]), np.array([0.2, 0.1, 0.15, 0.15])


def hint_terms(blur_px: float, traits: Sequence[float] = ()) -> Floats:
    """The network's biases are linear in these. The last says that the `traits` are unknown."""
    octaves = math.log2(min(max(blur_px, 0.3), 12) / 2)
    kind = (*traits, 0) if len(traits) else (0, 0, 0, 0, 1)
    return np.array([octaves, max(octaves, 0), abs(octaves + 1) - 1, *kind], np.float32)


def blur_of(planes: Sequence[Plane]) -> float:
    """The σ of the best blur of `planes` as the network will see them, with white noise."""
    return best_blur_px([(plane.white, plane.exposure) for plane in planes])


def hints_of(planes: Sequence[Plane]) -> tuple[float, tuple[float, ...]]:
    """Their best blur, and their traits at that scale."""
    blur_px = blur_of(planes)
    return blur_px, traits_of([plane.white for plane in planes], blur_px)


def traits_of(planes: Sequence[Floats], blur_px: float) -> tuple[float, ...]:
    """Describe the detail that just survives the noise of `planes`, whose best blur is `blur_px`.

    The numbers say how much of it is bright, how evenly it is spread, how it compares with detail
    twice as coarse, and how well it is aligned. Each is about zero in a typical micrograph.
    """
    sigma_px = float(np.clip(blur_px, *_SCALES_PX))
    sums = sum((_sums(plane, sigma_px) for plane in planes), np.zeros(7))
    pixels, signed, absolute, fine, coarse, aligned, steep = sums
    if not (fine > 0 and steep > 0):
        return ()
    found = (
        signed / fine,
        absolute / np.sqrt(pixels * fine),
        fine / (fine + coarse),
        aligned / steep,
    )
    return tuple(np.clip((found - _USUAL) / _SPREAD, -3, 3).round(2).tolist())


def _sums(plane: Floats, sigma_px: float) -> Floats:
    near, middle, far = (blur(plane, sigma_px * 2**octave) for octave in range(3))
    fine, detail = near - middle, np.pad(near - far, 1, "edge")
    down, across = detail[2:, 1:-1] - detail[:-2, 1:-1], detail[1:-1, 2:] - detail[1:-1, :-2]
    # Squared as a complex number, a slope adds up with those along the same line, either way.
    line = blur([down**2 - across**2, 2 * down * across], _ALIGNED_OVER * sigma_px)
    terms = (
        *(fine * np.abs(fine), np.abs(fine), fine**2, (middle - far) ** 2),
        *(np.sqrt(line[0] ** 2 + line[1] ** 2), down**2 + across**2),
    )
    return np.array([plane.size, *(term.sum(dtype=float) for term in terms)])
