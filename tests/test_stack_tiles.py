from math import prod

import pytest

from p4ip_lib.arrays import clip, extent, grow
from p4ip_lib.psf.extent import MAX_REACH
from p4ip_lib.tiling import MOST_SOLVED_VOXELS, Grid, halo_for, solved_voxels

FLAT, CONFOCAL, WIDEFIELD = (0, 5, 5), (8, 9, 9), (24, 46, 46)
SHAPES = [(5, 30, 40), (32, 512, 512), (40, 1024, 700), (144, 672, 672), (401, 2048, 2048)]


def planned(shape, margins, size=512):
    return Grid.plan((1, 1, *shape), size, deconvolve=True).for_margins(margins)


def scenes(grid, margins):
    """The voxels of each tile with its halo and margins, counted one by one."""
    for tile in range(len(grid)):
        block = extent(clip(grow(grid.core_box(tile), (0, *halo_for(margins))), grid.shape))
        yield prod(side + 2 * margin for side, margin in zip(block[1:], margins, strict=True))


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("margins", [FLAT, CONFOCAL, WIDEFIELD, MAX_REACH])
def test_tiles_fit_in_memory_and_share_the_lattice_of_patches(shape, margins):
    grid = planned(shape, margins)
    largest, total = solved_voxels(shape, grid.core[1:], margins)
    voxels = list(scenes(grid, margins))
    assert max(voxels) <= largest <= MOST_SOLVED_VOXELS * (2 if margins == MAX_REACH else 1)
    assert sum(voxels) == pytest.approx(total, rel=0.05)
    for core, tiles, step in zip(grid.core[1:], grid.tiles[1:], (4, 32, 32), strict=True):
        assert tiles == 1 or core % step == 0


@pytest.mark.parametrize("margins", [FLAT, CONFOCAL, WIDEFIELD])
@pytest.mark.parametrize("shape", [(32, 256, 256), (100, 64, 64), (24, 384, 384)])
def test_a_small_stack_is_restored_whole(shape, margins):
    assert len(planned(shape, margins)) == 1


def test_a_wide_psf_is_spared_cuts_along_z_and_a_narrow_one_gets_smaller_tiles():
    shape = (100, 2048, 2048)
    assert planned(shape, WIDEFIELD).tiles[1] == 1
    flat, wide = (max(scenes(planned(shape, each), each)) for each in (FLAT, WIDEFIELD))
    assert flat < wide / 2
    assert sum(scenes(planned(shape, CONFOCAL), CONFOCAL)) < 2 * prod(shape)


@pytest.mark.parametrize("size", [16, 48, 100])
def test_no_tile_is_wider_than_asked(size):
    assert planned((20, 300, 300), CONFOCAL, size).core[2:] == (size, size)
