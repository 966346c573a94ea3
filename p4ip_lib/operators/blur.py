"""Convolution with a point spread function, in any number of dimensions."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from p4ip_lib.arrays import Floats
from p4ip_lib.errors import InputError
from p4ip_lib.operators.convolution import Convolution, fast_length


class Blur:
    """Convolve the last `psf.ndim` axes with a PSF whose origin is at `psf.shape // 2`.

    `shape` is that of the counts. With `boundary="periodic"` the scene has the same shape and
    wraps around. With `"open"` it goes on past the frame as far as the PSF reaches: it has the
    shape `scene_shape`, and `scene[blur.frame]` is the part that lies under the counts.

    `margins` gives an open scene other margins, at least that wide, along the PSF's axes. They
    meet round the back, so light that reaches past one comes from the other.
    """

    def __init__(
        self,
        psf: ArrayLike,
        shape: Sequence[int],
        boundary: Literal["open", "periodic"] = "open",
        *,
        margins: Sequence[int] | None = None,
    ) -> None:
        kernel = normalised_psf(psf)
        if kernel.ndim > len(shape):
            raise InputError(
                f"The PSF has {kernel.ndim} axes, but the image only {len(shape)}. "
                "Give a PSF with as many axes as the image."
            )
        if boundary not in ("open", "periodic"):
            raise InputError(f"The boundary is 'open' or 'periodic', not {boundary!r}.")
        self._counts = self._scene = self._grid = tuple(shape[-kernel.ndim :])
        starts = [0] * kernel.ndim
        if boundary == "open":
            starts = [(k - 1) // 2 for k in kernel.shape] if margins is None else list(margins)
            added = [k - 1 for k in kernel.shape] if margins is None else [2 * m for m in margins]
            extent = tuple(n + more for n, more in zip(self._counts, added, strict=True))
            self._grid = tuple(fast_length(int(n)) for n in extent)
            self._scene = extent if margins is None else self._grid

        self.scene_shape: tuple[int, ...] = (*shape[: -kernel.ndim], *self._scene)
        inside = (slice(start, start + n) for start, n in zip(starts, self._counts, strict=True))
        self.frame: tuple[Any, ...] = (..., *inside)
        # The kernel also moves the frame to the grid's origin. One larger than the grid folds over.
        spans = zip(kernel.shape, starts, self._grid, strict=True)
        wrapped = np.zeros(self._grid, np.float32)
        np.add.at(wrapped, np.ix_(*((np.arange(k) - k // 2 - s) % n for k, s, n in spans)), kernel)
        self._convolve = Convolution(wrapped)

    def forward(self, scene: Floats, /) -> Floats:
        return self._convolve(scene, self._counts)

    def adjoint(self, counts: Floats, /) -> Floats:
        return self._convolve(counts, self._scene, mirrored=True)


def into_margins(image: Floats, blur: Blur) -> Floats:
    """Continue an image of the frame past its edges, as far as the scene goes."""
    frame = blur.frame[1:]
    spans = zip(frame, blur.scene_shape[-len(frame) :], strict=True)
    widths = [(part.start, length - part.stop) for part, length in spans]
    return np.pad(image, [(0, 0)] * (image.ndim - len(frame)) + widths, "edge")


def normalised_psf(psf: ArrayLike) -> Floats:
    """Return `psf` as float32, scaled to sum to one; refuse what cannot be a PSF."""
    kernel = np.asarray(psf, np.float64)
    if kernel.ndim == 0 or not np.isfinite(kernel).all():
        raise InputError("The PSF must be an array of finite numbers, with no NaN.")
    if not kernel.sum() > 0:
        raise InputError("The PSF holds no light: it is all zero, or sums to less.")
    # A PSF computed by FFT dips below zero by rounding alone.
    if kernel.min() < -1e-6 * kernel.max():
        raise InputError("The PSF has negative values. Remove its baseline, and set them to zero.")
    kernel = np.maximum(kernel, 0)
    return np.asarray(kernel / kernel.sum(), np.float32)
