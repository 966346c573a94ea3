"""Circular convolution on a grid: by the compiled kernel where it can, and otherwise by SciPy."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from p4ip_lib.arrays import Floats
from p4ip_lib.native import aligned_empty, instruction_set, kernels
from p4ip_lib.threads import threads_for


def fast_length(length: int) -> int:
    """The least length, from this one up, that has no prime factor above five."""
    while pow(30, length.bit_length(), length):
        length += 1
    return length


class Convolution:
    """Convolve the last axes with a `kernel` that fills the grid, and has its origin at zero.

    The compiled transforms are several times faster than SciPy's. They take single precision, up
    to three axes, and lengths that are their own `fast_length`.
    """

    def __init__(self, kernel: Floats) -> None:
        self._grid, self._isa = kernel.shape, instruction_set()
        self._compiled = kernel.ndim <= 3 and all(n == fast_length(n) for n in kernel.shape)
        # Of a large grid the PSF fills little, so only that is kept.
        self._places = np.flatnonzero(kernel)
        self._weights = kernel.ravel()[self._places]
        self._spare: list[Floats] = []
        if self._compiled:
            size = kernels.spectrum_size(self._isa, _as_volume(self._grid))
            self._transfer, work = aligned_empty(size), aligned_empty(size)
            volume = kernel.reshape(_as_volume(self._grid))
            kernels.measure_transfer(self._isa, volume, work, self._transfer, threads_for(size))
            self._spare.append(work)

    def __call__(self, image: Floats, shape: tuple[int, ...], *, mirrored: bool = False) -> Floats:
        """Pad `image` to the grid with zeros, convolve it, and return the first `shape` values."""
        axes = len(self._grid)
        image = _first(np.asarray(image), self._grid)
        if not (self._compiled and image.dtype == np.float32 and image.size):
            return self._by_scipy(image, shape, mirrored)
        result = np.empty(image.shape[:-axes] + shape, np.float32)
        sources = np.ascontiguousarray(image).reshape(-1, *_as_volume(image.shape[-axes:]))
        try:  # Working memory is used again, but never by two threads at once.
            work = self._spare.pop()
        except IndexError:
            work = aligned_empty(self._transfer.size)
        grid, threads = _as_volume(self._grid), threads_for(work.size)
        for source, target in zip(sources, result.reshape(-1, *_as_volume(shape)), strict=True):
            kernels.convolve(
                self._isa, grid, self._transfer, mirrored, source, work, target, threads
            )
        self._spare.append(work)
        return result

    def _by_scipy(self, image: Floats, shape: tuple[int, ...], mirrored: bool) -> Floats:
        from scipy import fft

        spectrum = fft.rfftn(image, self._grid)
        spectrum *= self._scipy_transfer.conj() if mirrored else self._scipy_transfer
        return _first(fft.irfftn(spectrum, self._grid), shape)

    @cached_property
    def _scipy_transfer(self) -> NDArray[Any]:
        from scipy import fft

        kernel = np.zeros(self._grid, np.float32)
        kernel.flat[self._places] = self._weights
        return np.asarray(fft.rfftn(kernel))


def _first(image: Floats, shape: Sequence[int]) -> Floats:
    corner: tuple[Any, ...] = (..., *map(slice, shape))
    return np.asarray(image[corner])


def _as_volume(shape: Sequence[int]) -> tuple[int, ...]:
    return (1, 1, *shape)[-3:]
