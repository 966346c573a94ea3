"""`restore`: the workflow's stages, on an array in memory."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from p4ip_lib.arrays import Stack, whole
from p4ip_lib.detector import Detector, calibrate_channels
from p4ip_lib.errors import InputError
from p4ip_lib.methods.base import SCENE
from p4ip_lib.methods.options import Boundary, Effort, MethodName, Options, Register
from p4ip_lib.psf.extent import stack_margins
from p4ip_lib.restoration import arguments, chain, registration
from p4ip_lib.restoration.block import ERROR
from p4ip_lib.restoration.channel import Channel
from p4ip_lib.threads import using_threads
from p4ip_lib.tiling import DEFAULT_TILE_SIZE, Grid


def restore(
    image: Any,
    axes: str | None = None,
    *,
    method: MethodName = "auto",
    effort: Effort = "standard",
    binning: int | Literal["auto"] = "auto",
    psf: ArrayLike | None = None,
    boundary: Boundary = "open",
    detector: Detector | Sequence[Detector] | Literal["auto"] = "auto",
    threads: int | None = None,
    borrow: str = "TZC",
    register: Register = "auto",
    priors: Sequence[str] | Mapping[str, float] | None = None,
    beta: float | None = None,
    lambda0: float | None = None,
    lambda_step: float | None = None,
    iterations: int | None = None,
    average: int = 1,
    tile_size: int = DEFAULT_TILE_SIZE,
    return_error: bool = False,
) -> Any:
    """Restore a photon-starved image. The result is float32, in the input's shape and units.

    Args:
        image: A NumPy array, or an `xarray.DataArray`; then one comes back, with its coordinates.
            NaN marks a missing pixel.
        axes: The order of the axes, from T, C, Z, Y and X. Needed for a NumPy array of more
            than two axes.
        method: "auto" tunes itself; "p4ip" and "m-p4ip" follow the paper;
            "anscombe" is the classic baseline.
        effort: How much time "auto" may take for a better result.
        binning: The side of the blocks in which photons are summed; 1 is none.
        psf: Deconvolve with this (Y, X) or (Z, Y, X) array, whose origin is at `shape // 2`.
        boundary: With a PSF, "open" lets the scene go on past the frame; "periodic" wraps it.
        detector: How values relate to photons, for all channels or for each.
        threads: By default every core. The result does not depend on it.
        borrow: The axes along which "auto" may borrow strength; "" restores each plane alone.
        register: "auto" follows a movie's motion where that helps; "off" does not look for any.
        priors: Names of denoisers, or names with weights.
        beta: The priors' strength. Like the next three, it follows the data unless given.
        lambda0: The first ADMM penalty.
        lambda_step: The penalty's growth at each iteration.
        iterations: The number of ADMM iterations.
        average: Average this many runs with perturbed parameters.
        tile_size: The side of a tile's core, in pixels.
        return_error: Return a pair: the result, and the standard error of each of its pixels.

    Raises:
        InputError: The image or an argument cannot be used; the message says why.

    Examples:
        >>> scene = 3 * np.outer(np.hanning(64), np.hanning(64))
        >>> counts = np.random.default_rng(0).poisson(scene)
        >>> restored = p4ip.restore(counts)
        >>> bool(np.std(restored - scene) < np.std(counts - scene) / 5)
        True
    """
    layout = arguments.AxisOrder.of(image, axes)
    stack = layout.to_stack(image)
    options = Options.of(
        method=method,
        effort=effort,
        binning=None if binning == "auto" else binning,
        boundary=boundary,
        priors=arguments.prior_choices(priors),
        beta=beta,
        lambda0=lambda0,
        lambda_step=lambda_step,
        iterations=iterations,
        average=average,
        borrow=borrow,
    )
    if register not in get_args(Register):
        raise InputError(f"register is {register!r}. Choose from auto or off.")
    kernel = None if psf is None else arguments.unit_psf(psf, layout)
    size = arguments.Tiles.of(tile_size=tile_size).tile_size
    grid = Grid.plan(
        stack.shape, size, deconvolve=kernel is not None, spans_time=options.spans_time
    )
    if kernel is not None:
        grid = grid.for_margins(stack_margins([kernel]))
    names = (SCENE, ERROR) if return_error else (SCENE,)
    results = [np.empty(stack.shape, np.float32) for _ in names]
    with using_threads(threads):
        channels = [Channel(found, kernel) for found in _detectors(stack, detector)]
        shifts = None
        if grid.is_movie and register == "auto":
            shifts = registration.register(stack, [channel.detector for channel in channels])
        tunings = chain.tune(stack, channels, options, score=False, shifts=shifts)
        recipes = [each.recipe for each in tunings]
        for notice in dict.fromkeys(each.safety_net.notice for each in recipes if each.safety_net):
            warnings.warn(notice, stacklevel=2)
        work = chain.Restoration(stack, channels, recipes, grid, shifts, return_error)
        for index in range(len(channels)):
            layers = chain.restore_layers(work, index, whole(grid.shape))
            for name, result in zip(names, results, strict=True):
                result[:, index] = layers.pop(name)
    restored, *error = (layout.from_stack(result, image) for result in results)
    return (restored, *error) if return_error else restored


def _detectors(
    stack: Stack, given: Detector | Sequence[Detector] | Literal["auto"]
) -> list[Detector]:
    if given != "auto":
        return arguments.detectors(given, stack.shape[1])
    found = [each.detector for each in calibrate_channels(stack)]
    for notice in dict.fromkeys(notice for detector in found for notice in detector.notices):
        warnings.warn(notice, stacklevel=3)
    return found
