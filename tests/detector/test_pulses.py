"""An analogue PMT in dim light: the calibration is sane, and the light is kept."""

import numpy as np
import pytest
import tifffile

import p4ip_lib as p4ip
from p4ip_lib.detector import calibrate_channels
from p4ip_lib.detector.repair import repaired
from p4ip_lib.io.discovery import discover
from p4ip_lib.io.reading import reading
from p4ip_lib.photons.thinning import thin
from p4ip_lib.restoration.channel import Channel, read_counts

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def blob(side):
    across = np.square(np.linspace(-2, 2, side))
    return 0.2 + 4 * np.exp(-np.add.outer(across, across))


def pulses(rng, rates, height, shape=4):
    """Gamma-distributed heights, whose excess noise factor is 1 + 1 / `shape`."""
    return np.rint(rng.gamma(shape * rng.poisson(rates), height / shape))


@pytest.mark.parametrize("shape", [1, 4, 10])
@pytest.mark.parametrize("height", [5, 200, 5000])
@pytest.mark.parametrize("rate", [0.004, 0.05, 1.5])
def test_the_gain_is_the_noise_equivalent_one(rng, rate, height, shape):
    stored = pulses(rng, rate * blob(192), height, shape)
    detector = p4ip.calibrate(stored)
    assert (detector.kind, detector.written_zeros, detector.spike_share) == ("analogue", None, 0)
    assert detector.gain == pytest.approx(height * (1 + 1 / shape), rel=0.25)
    assert detector.offset < 0.1 * stored.mean()


@pytest.mark.parametrize(("rate", "height"), [(0.002, 5), (0.02, 200)])
def test_the_sum_is_kept_and_no_pulse_stays_as_a_spot(rng, rate, height):
    stored, truth = pulses(rng, rate * blob(256), height), rate * height * blob(256)
    restored = p4ip.restore(stored, effort="fast", threads=1)
    assert restored.sum() == pytest.approx(stored.sum(), rel=0.01)
    assert restored.min() >= 0
    assert restored.max() < 1.5 * truth.max()
    assert np.mean((restored - truth) ** 2) < 0.2 * truth.var()


def test_the_elements_of_an_array_share_a_gain_however_few_their_photons(rng):
    rates = np.geomspace(1e-4, 0.1, 12)[:, None, None] * blob(48)
    found = calibrate_channels(pulses(rng, rates, 40)[None, :, None])
    assert [each.detector.gain for each in found] == pytest.approx([50] * 12, rel=0.2)


def test_counters_in_many_channels_stay_counters(rng):
    rates = np.geomspace(1e-4, 3, 12)[:, None, None] * blob(48)
    found = calibrate_channels(rng.poisson(rates)[None, :, None])
    assert {(each.detector.kind, each.detector.gain) for each in found} == {("counts", 1)}


def test_a_real_spectral_image_gets_like_gains_and_keeps_its_sums(data):
    image = tifffile.imread(data / "camera" / "spectral_golgi.lsm").squeeze()
    detectors = [each.detector for each in calibrate_channels(image[None, :, None])]
    assert all(4 < each.gain < 5.3 for each in detectors)
    for channel in (5, 18, 27):
        restored = p4ip.restore(image[channel], detector=detectors[channel], effort="fast")
        assert restored.sum() == pytest.approx(image[channel].sum(), rel=0.01)


def test_the_elements_of_a_real_airyscan_detector_get_like_gains(data):
    for dataset in discover(data / "camera" / "airyscan_raw.czi")[:2]:
        times, channels, *rest = dataset.header.shape
        with reading(data / "camera", dataset) as read:
            box = tuple(slice(0, n) for n in (times, *rest))
            stack = np.stack([read(channel, box) for channel in range(channels)], axis=1)
        gains = [each.detector.gain for each in calibrate_channels(stack)]
        assert max(gains) < 1.4 * min(gains)


def test_counted_pulses_are_held_out_whole(rng):
    stored = pulses(rng, 0.03 * blob(192), 200)[None, None, None]
    channel = Channel(p4ip.calibrate(stored[0]))
    counts = read_counts(stored, 0, channel, np.s_[0:1, 0:1, 0:192, 0:192])
    kept = thin(counts, channel.noise, 0.8, rng).kept.values
    assert np.all((kept == 0) | (kept == counts.values))
    assert kept.sum() == pytest.approx(0.8 * counts.values.sum(), rel=0.05)


def test_counting_keeps_the_sum_of_a_movie_whose_tall_pulses_look_like_hot_pixels(rng):
    stored = pulses(rng, np.full((32, 96, 96), 0.02), 9000, shape=1)[:, None, None]
    counted = repaired(stored, p4ip.calibrate(stored[:, 0]))[:, 0]
    assert np.quantile(counted[counted > 0], [0.05, 0.95]) == pytest.approx(9000, rel=0.1)
    assert counted.sum() == pytest.approx(stored.sum(), rel=0.002)
