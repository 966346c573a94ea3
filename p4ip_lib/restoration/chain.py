"""The chain of restoration: `tune`, then `restore_tile`, then `finish`.

The library, the stages and the preview all call it, so they give the same bits.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import prod

import numpy as np

from p4ip_lib.arrays import Box, Floats, Stack, clip, extent, grow, overlap, within
from p4ip_lib.detector.neighbours import without_lone_clipping
from p4ip_lib.methods import method_for
from p4ip_lib.methods.base import SCENE, Block, Layers
from p4ip_lib.methods.options import Options
from p4ip_lib.methods.recipe import Recipe, Tuning
from p4ip_lib.photons.binning import bin_counts, binned_shape, blocks_behind, upsample
from p4ip_lib.photons.counts import Counts
from p4ip_lib.restoration.block import ERROR, restore_block
from p4ip_lib.restoration.channel import Channel, read_counts
from p4ip_lib.restoration.misfits import MISFITS, tabulated
from p4ip_lib.restoration.safety_net.doubt import trusted_shifts
from p4ip_lib.restoration.safety_net.fallback import fallen_back
from p4ip_lib.restoration.safety_net.filtering import filtered
from p4ip_lib.restoration.tuning import tune_channel
from p4ip_lib.restoration.uncertainty import with_filtering
from p4ip_lib.threads import parallel_map
from p4ip_lib.tiling import Grid, join_tiles

_LATTICE_PX = 32
"""The priors' strides divide this. Tiles that start on it treat a pixel alike.

A method with a narrower halo has no longer stride than that halo."""
_READ_VOXELS = 2**20

Reader = Callable[[Box], Counts]
Loader = Callable[[int], Floats]
"""Gives one layer of what `restore_tile` returned for a tile. A memory map will do."""


@dataclass(frozen=True)
class Restoration:
    """A dataset's stored values, and all that has been decided about them."""

    stack: Stack
    channels: Sequence[Channel]
    recipes: Sequence[Recipe]
    grid: Grid
    shifts: Floats | None = None
    """Of each frame, as `registration.register` found them."""
    with_error: bool = False
    """Whether each tile also gets the layer `ERROR`."""

    def reader(self, index: int, binning: int) -> Reader:
        """A function that gives one channel's counts in a box of blocks."""
        return partial(read_counts, self.stack, index, self.channels[index], factor=binning)


def tune(
    stack: Stack,
    channels: Sequence[Channel],
    options: Options,
    *,
    given: Sequence[Recipe | None] | None = None,
    score: bool = True,
    shifts: Floats | None = None,
) -> list[Tuning]:
    """Return each channel's recipe and, with `score`, the evidence for it.

    A channel with a recipe in `given` keeps it. The result does not depend on the tile size.
    """
    return [
        tune_channel(
            stack, channels, index, options, given[index] if given else None, score, shifts
        )
        for index in range(len(channels))
    ]


def restore_tile(work: Restoration, index: int, tile: int, read: Reader | None = None) -> Layers:
    """Restore one tile of channel `index`, on the binned grid. `read` gives binned counts."""
    channel, recipe, grid = work.channels[index], work.recipes[index], work.grid
    method = method_for(recipe.method, deconvolve=channel.psf is not None)
    if recipe.safety_net:
        read = partial(_read_through_net, work, index)
    else:
        read = partial(_read_in_runs, read or work.reader(index, recipe.binning))
    shape = binned_shape(grid.shape, recipe.binning)
    core = blocks_behind(grid.core_box(tile), grid.shape, recipe.binning)
    kept = blocks_behind(grid.kept_box(tile), grid.shape, recipe.binning)
    halo = method.halo(recipe, channel.psf, grid.core)
    box, lattice = grow(core, halo), min(halo[-1], _LATTICE_PX)
    box = (*box[:2], *(slice(p.start - p.start % lattice, p.stop) for p in box[2:]))
    blurred_axes = 0 if channel.psf is None else channel.psf.ndim
    if recipe.boundary == "periodic" and max(grid.tiles[4 - blurred_axes :], default=1) > 1:
        # A tile is not periodic by itself: its halo comes from across the frame.
        box = (*clip(box, shape)[: 4 - blurred_axes], *box[4 - blurred_axes :])
        counts, recipe = _read_wrapped(read, box, shape), replace(recipe, boundary="open")
    else:
        box = clip(box, shape)
        counts = read(box)
    part = within(kept, box)
    guide = (
        None
        if recipe.guide is None
        else _read_in_runs(work.reader(recipe.guide, recipe.binning), box)
    )
    shifts = None if work.shifts is None else trusted_shifts(work.shifts[box[0]], recipe.safety_net)
    block = Block(
        counts, channel.noise.binned(recipe.binning), channel.psf, guide, part[:2], shifts=shifts
    )
    error_seed = (index, tile) if work.with_error else None
    layers, misfits = restore_block(method, block, recipe, error_seed)
    if (net := recipe.safety_net) and net.fallback:
        recorded = _read_in_runs(work.reader(index, recipe.binning), box)
        layers[SCENE] = fallen_back(layers[SCENE], recorded, net, recipe.binning, part[:2])
    layers = {
        name: np.ascontiguousarray(layer[:, :, part[2], part[3]], np.float32)
        for name, layer in layers.items()
    }
    if work.with_error and recipe.safety_net:
        recorded = _read_in_runs(work.reader(index, recipe.binning), kept)
        layers[ERROR] = with_filtering(layers[ERROR], recorded, counts[part], recipe.safety_net)
    table = tabulated(misfits, (*kept[:2], *box[2:]), core, recipe.binning)
    return layers if table is None else {**layers, MISFITS: table}


def join(work: Restoration, index: int, box: Box, load: Loader) -> Floats:
    """Upsample and join one layer of the tiles, in any `box` of input pixels."""
    grid, binning = work.grid, work.recipes[index].binning

    def piece(tile: int, part: Box) -> Floats:
        held = blocks_behind(grid.kept_box(tile), grid.shape, binning)
        blocks = load(tile)[within(blocks_behind(part, grid.shape, binning), held)]
        return upsample(blocks, part, grid.shape, binning)

    return join_tiles(piece, grid, box)


def finish(
    work: Restoration,
    index: int,
    box: Box,
    load: Loader,
    *,
    in_photons: bool = False,
    tally: Callable[[Floats, Floats], None] | None = None,
) -> Floats:
    """Return the result in any `box`: join the scene, put back what saturated, and convert it.

    `tally` is shown the measured and the restored photons of each part.
    """
    channel, net = work.channels[index], work.recipes[index].safety_net
    detector, result = channel.detector, np.empty(extent(box), np.float32)

    # Tile by tile, since each step makes copies, some in double precision.
    def finish_core(core: Box) -> None:
        part = overlap(box, core)
        if min(extent(part)) <= 0:
            return
        # A saturated pixel is judged by its neighbours, so the whole core is read for any box.
        planes = (*part[:2], *core[2:])
        inside, origin = within(part, planes), (core[2].start, core[3].start)
        stored = channel.repaired(work.stack)[planes[0], index, *planes[1:]]
        photons: Floats = np.zeros(extent(planes), np.float32)
        photons[inside] = join(work, index, part, load)
        if tally:
            tally(detector.to_photons(stored, origin)[inside], photons[inside])
        if net and "pixels" in net.symptoms:  # lone ones are a fault, however high they went
            stored = without_lone_clipping(stored, detector.saturation)
        photons = detector.keep_saturated(photons, stored, origin)[inside]
        photons = channel.keep_padding(photons, work.stack, index, part)
        result[within(part, box)] = photons if in_photons else detector.to_stored(photons)

    parallel_map(finish_core, map(work.grid.core_box, work.grid.touching(box)))
    return result


def finish_error(
    work: Restoration, index: int, box: Box, load: Loader, *, in_photons: bool = False
) -> Floats:
    """Return the standard error in any `box`, in the units of `finish`."""
    gain = 1 if in_photons else work.channels[index].detector.gain
    return join(work, index, box, load) * np.float32(gain)


def restore_box(work: Restoration, index: int, box: Box, *, in_photons: bool = False) -> Floats:
    """The scene of `restore_layers`."""
    return restore_layers(work, index, box, in_photons=in_photons)[SCENE]


def restore_layers(work: Restoration, index: int, box: Box, *, in_photons: bool = False) -> Layers:
    """Restore the tiles that reach into `box`, in memory, and finish the scene and any error."""
    tiles = work.grid.touching(box)
    made = dict(zip(tiles, parallel_map(partial(restore_tile, work, index), tiles), strict=True))
    layers = {SCENE: finish(work, index, box, lambda t: made[t][SCENE], in_photons=in_photons)}
    if work.with_error:
        layers[ERROR] = finish_error(
            work, index, box, lambda t: made[t][ERROR], in_photons=in_photons
        )
    return layers


def _read_through_net(work: Restoration, index: int, box: Box) -> Counts:
    """Faults lie in the detector's own pixels, so they are filtered out before binning."""
    recipe, noise = work.recipes[index], work.channels[index].noise
    pixels = (slice(p.start * recipe.binning, p.stop * recipe.binning) for p in box[2:])
    counts = _read_in_runs(work.reader(index, 1), clip((*box[:2], *pixels), work.grid.shape))
    return bin_counts(filtered(counts, noise, recipe.safety_net), recipe.binning, noise)


def _read_in_runs(read: Reader, box: Box) -> Counts:
    """Read a long window a few frames at a time, since reading makes copies in double precision."""
    frames, *volume = extent(box)
    step = max(_READ_VOXELS // prod(volume), 1)
    if frames <= step:
        return read(box)
    counts = Counts(*(np.empty(extent(box), np.float32) for _ in range(2)))
    for at in range(0, frames, step):
        first = box[0].start + at
        run = read((slice(first, min(first + step, box[0].stop)), *box[1:]))
        counts.values[at : at + step], counts.exposure[at : at + step] = run.values, run.exposure
    return counts


def _read_wrapped(read: Callable[[Box], Counts], box: Box, shape: tuple[int, ...]) -> Counts:
    """Read a box that reaches outside a periodic image."""
    for axis, (part, length) in enumerate(zip(box, shape, strict=True)):
        if part.start < 0 or part.stop > length:
            turns = range(part.start // length * length, part.stop, length)
            spans = [slice(max(part.start - t, 0), min(part.stop - t, length)) for t in turns]
            parts = [_read_wrapped(read, (*box[:axis], s, *box[axis + 1 :]), shape) for s in spans]
            return Counts(
                np.concatenate([p.values for p in parts], axis),
                np.concatenate([p.exposure for p in parts], axis),
            )
    return read(box)
