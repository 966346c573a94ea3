"""What the network is told of a whole image, and what that is worth."""

import numpy as np
import pytest
from scipy import ndimage

from p4ip_lib.methods.denoise.hints import traits_of
from p4ip_lib.methods.denoise.network import first_guess
from p4ip_lib.photons.held_out import best_blur_px
from tools.specimens import leaves
from tools.training.micrographs import anatomy

BRIGHT, EVEN, FINE, ALIGNED = range(4)


def field(*sigmas_px):
    return ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(128, 128)), sigmas_px)


def test_each_trait_rises_with_what_it_names():
    spots = ndimage.gaussian_filter(1.0 * (np.random.default_rng(0).random((128, 128)) < 0.002), 2)
    pairs = {
        BRIGHT: (-spots, spots),
        EVEN: (spots, field(2, 2)),
        FINE: (field(5, 5), field(1, 1)),
        ALIGNED: (field(2, 2), field(1.5, 12)),
    }
    for trait, (less, more) in pairs.items():
        assert traits_of([more], 1.5)[trait] > traits_of([less], 1.5)[trait] + 1


def test_traits_do_not_depend_on_orientation_gain_or_offset():
    scene = anatomy(0)
    assert traits_of([40 * scene.T[::-1] + 7], 2) == pytest.approx(traits_of([scene], 2), abs=0.011)


@pytest.mark.parametrize("planes", [[np.zeros((16, 16))], [np.ones((1, 1))], []])
def test_an_image_without_detail_has_no_traits(planes):
    assert traits_of(planes, 2) == ()


def test_traits_and_the_large_network_each_lower_the_error():
    rng, decibels = np.random.default_rng(0), []
    for scene in (leaves(0), leaves(1), anatomy(0), anatomy(1), anatomy(4)):
        counts = rng.poisson(scene).astype(np.float32)
        blur_px = best_blur_px([(counts, 1.0)])
        traits = traits_of([counts], blur_px)
        ways = (((), "small"), (traits, "small"), (traits, "large"))
        errors = [np.square(first_guess(counts, 1, blur_px, *way) - scene).mean() for way in ways]
        decibels.append(10 * np.log10(errors))
    assert (np.diff(np.mean(decibels, axis=0)) < -0.03).all()
