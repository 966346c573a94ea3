"""What a stage will cost, known before it runs: for batches, requests and the progress bar.

The rates are rounded from `python -m benchmarks.workflow.stages --set KEY=VALUE`.
"""

from collections.abc import Callable
from math import prod
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from p4ip_lib.methods import method_for
from p4ip_lib.psf.extent import MAX_REACH
from p4ip_lib.state.task import known_options
from p4ip_lib.tiling import solved_voxels

if TYPE_CHECKING:
    from p4ip_lib.methods.base import Cost
    from p4ip_lib.state.task import Task

WITH_PYRAMID = 4 / 3
BASE_MB = 700
"""A job's memory before it holds any pixels, with room to spare."""
_JOB_SECONDS, _JOB_BYTES = 0.1, 50_000
_SAMPLE_PX = 1_000_000  # of each channel
_SAMPLE_NS_PER_PIXEL = 100
_NET_BYTES_PER_VOXEL = 44
_DECONVOLVED_CROP = (48, 96, 96)  # about what a stack is tuned on, before its margins


class Estimate(NamedTuple):
    cpu_seconds: float
    disk_bytes: int
    """If nothing compresses."""
    thread_mb: int
    """What each thread adds to `BASE_MB`."""


def estimate(nanoseconds: float, disk_bytes: float = 0, thread_mb: float = 300) -> Estimate:
    return Estimate(_JOB_SECONDS + nanoseconds / 1e9, int(disk_bytes) + _JOB_BYTES, int(thread_mb))


def streaming(ns_per_pixel: float, bytes_per_pixel: float) -> Callable[["Task"], Estimate]:
    """For a stage that goes through every pixel, a block at a time."""
    return lambda task: estimate(_pixels(task) * ns_per_pixel, _pixels(task) * bytes_per_pixel)


def sampling(task: "Task") -> Estimate:
    """For a stage that looks at a bounded sample."""
    pixels = min(_pixels(task), task.header.shape[1] * _SAMPLE_PX)
    return estimate(pixels * _SAMPLE_NS_PER_PIXEL, 4 * pixels)


def ingesting(task: "Task") -> Estimate:
    return streaming(25, np.dtype(task.header.dtype).itemsize * WITH_PYRAMID)(task)


def binning(task: "Task") -> Estimate:
    return streaming(40, 8 * WITH_PYRAMID / _block_area(task))(task)


def tuning(task: "Task") -> Estimate:
    restored = min(5 * _pixels(task), 2 * task.header.shape[1] * _SAMPLE_PX)
    if task.margins:
        crop = tuple(map(min, task.header.shape[2:], _DECONVOLVED_CROP))
        restored = restored * solved_voxels(crop, crop, task.margins)[1] // prod(crop)
    return estimate(restored * _method_cost(task).ns_per_pixel)


def restoring(task: "Task") -> Estimate:
    cost, grid, worked = _method_cost(task), task.grid, _pixels(task)
    if task.deconvolves:
        held, total = solved_voxels(grid.shape[1:], grid.core[1:], task.margins or MAX_REACH)
        if grid.shape[1] > 1:  # most work is then on the halo and the margins
            worked = total * prod(task.header.shape[:2])
    else:
        spans = zip(grid.core, cost.halo, grid.shape, strict=True)
        held = prod(min(core + 2 * halo, length) for core, halo, length in spans)
    rim = (1 + 2 * grid.feather[-1] / grid.core[-1]) ** 2
    passes = 2 if task.settings.export.error_map else 1
    saved = passes * _pixels(task) / _block_area(task) * 4 * rim
    # The net works before and after the method, so their needs do not add up.
    guarded = any(channel.detector.safety_net for channel in task.channels)
    memory = held * max(cost.bytes_per_voxel, _NET_BYTES_PER_VOXEL * guarded)
    return estimate(passes * worked * cost.ns_per_pixel, saved, memory / 1e6)


def lifetimes(task: "Task") -> Estimate:
    """Five layers are written, and the sums of one channel and the tiles of all lie beside them."""
    bins, pixels = task.header.decay.bins if task.header.decay else 0, _pixels(task)
    sampled = min(5 * pixels, task.header.shape[1] * _SAMPLE_PX)
    disk = pixels * (20 * WITH_PYRAMID + 9 + 36 / task.header.shape[1])
    return estimate(pixels * 3 * bins + (pixels + sampled) * 2500, disk, thread_mb=600)


def _method_cost(task: "Task") -> "Cost":
    options, deconvolve = known_options(task.settings, task.header), task.deconvolves
    method = method_for(options.method, deconvolve=deconvolve)
    return method.cost(options, task.grid.core, deconvolve=deconvolve)


def _pixels(task: "Task") -> int:
    return prod(task.header.shape)


def _block_area(task: "Task") -> int:
    factor = task.settings.binning.factor
    return 1 if factor == "auto" else factor**2
