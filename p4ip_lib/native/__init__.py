"""The compiled kernels of filters, convolutions, BM3D and the network. Their C++ is in `cpp/`."""

import math
import os
from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from p4ip_lib.arrays import Floats
from p4ip_lib.errors import InputError
from p4ip_lib.native import _kernels as kernels

__all__ = ["kernels"]

VARIABLE = "P4IP_INSTRUCTION_SET"
SUPPORTED = tuple(kernels.instruction_sets())


def instruction_set() -> str:
    """Name the code in use: ``avx512``, ``avx2`` or ``portable``.

    It is the fastest that the processor supports, unless ``P4IP_INSTRUCTION_SET`` names another.
    They round differently, so a cluster of mixed processors should name one that all support.
    """
    name = os.environ.get(VARIABLE, "").strip().lower() or SUPPORTED[0]
    if name not in SUPPORTED:
        raise InputError(
            f"{VARIABLE} is {name!r}, which this processor cannot run. "
            f"Unset it, or choose one of: {', '.join(SUPPORTED)}."
        )
    return name


def aligned_empty(*shape: int) -> Floats:
    """Make a float32 array that starts on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    memory = np.empty(size + 16, np.float32)
    return memory[-memory.ctypes.data % 64 // 4 :][:size].reshape(shape)


def real_array(values: ArrayLike, name: str) -> NDArray[Any]:
    """Return an array of real numbers, in the type that they came in."""
    array = np.asarray(values)
    if array.dtype.kind not in "buif":
        raise InputError(f"The {name} holds {array.dtype} values. Give an array of real numbers.")
    return array


def finite_floats(values: ArrayLike, name: str) -> tuple[Floats, float]:
    """Return the values as contiguous float32, copied only if need be, and their peak magnitude."""
    with np.errstate(over="ignore"):
        array = np.require(real_array(values, name), np.float32, ["C", "A"])
    peak = kernels.peak(instruction_set(), array)
    if not math.isfinite(peak):
        raise not_finite(name)
    return array, peak


def not_finite(name: str) -> InputError:
    """Make the error for an array that holds NaN or infinities."""
    return InputError(f"The {name} holds NaN or infinite values. Replace them with finite ones.")


def non_negative(value: Any, name: str) -> float:
    """Return one finite number that is zero or more."""
    number = np.asarray(value)
    if number.ndim or number.dtype.kind not in "uif" or not 0 <= number < math.inf:
        raise InputError(f"{name} must be one finite number, zero or more, not {value!r}.")
    return float(number)


def whole_number(value: object, name: str, allowed: Sequence[int]) -> int:
    """Return an integer that is among those allowed."""
    if isinstance(value, Integral) and int(value) in allowed:
        return int(value)
    if isinstance(allowed, range):
        choices = f"a whole number from {allowed[0]} to {allowed[-1]}"
    else:
        choices = f"one of {', '.join(map(str, allowed))}"
    raise InputError(f"{name} must be {choices}, not {value!r}.")
