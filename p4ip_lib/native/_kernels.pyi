from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from p4ip_lib.arrays import Floats

_Layer = tuple[Floats, Floats]

MAX_RADIUS: int

class Groups:
    @property
    def offsets(self) -> NDArray[np.int8]: ...

def instruction_sets() -> list[str]: ...
def peak(isa: str, values: Floats, /) -> float: ...
def match(
    isa: str,
    guide: Floats,
    peak: float,
    patch: int,
    step: int,
    radius: int,
    group: int,
    threads: int,
    /,
) -> Groups: ...
def shrink(
    isa: str,
    groups: Groups,
    noisy: Floats,
    pilot: Floats | None,
    sigma_map: Floats | None,
    sigma: float,
    peak: float,
    threshold: float,
    keep_mean: bool,
    spectrum: Floats,
    window: Floats,
    result: Floats,
    threads: int,
) -> None: ...
def resample(
    isa: str,
    planes: Floats,
    row_starts: NDArray[np.int64],
    row_weights: Floats,
    column_starts: NDArray[np.int64],
    column_weights: Floats,
    result: Floats,
) -> None: ...
def describe_pixels(isa: str, blurs: Sequence[Floats], features: Floats) -> None: ...
def descend(isa: str, fine: Floats, layer: _Layer, coarse: Floats) -> None: ...
def add_residual(isa: str, image: Floats, first: _Layer, second: _Layer) -> None: ...
def ascend(isa: str, coarse: Floats, layer: _Layer, fine: Floats, add: bool) -> None: ...
def gate_bands(isa: str, blurs: Sequence[Floats], answers: Floats, guess: Floats) -> None: ...
def spectrum_size(isa: str, grid: Sequence[int], /) -> int: ...
def measure_transfer(
    isa: str, kernel: Floats, work: Floats, transfer: Floats, threads: int
) -> None: ...
def convolve(
    isa: str,
    grid: Sequence[int],
    transfer: Floats,
    mirrored: bool,
    volume: Floats,
    work: Floats,
    result: Floats,
    threads: int,
) -> None: ...
def heavy_ball(
    isa: str,
    root: Floats,
    velocity: Floats,
    gains: Floats,
    sensitivity: Floats,
    target: Floats,
    penalty: float,
    momentum: float,
    stride: float,
    look_ahead: float,
    least_of_em: float,
    threads: int,
) -> None: ...
