"""Gain, offset and read noise of analogue data, from the image and from what the user knows."""

import json

import numpy as np
import pytest
from imagecodecs import imread
from scipy import ndimage

from p4ip_lib import Detector, InputError, calibrate
from p4ip_lib.detector import Calibration, GivenValues, calibrate_channel


@pytest.mark.parametrize("gain", [0.46, 1, 2.3, 30])
@pytest.mark.parametrize("peak", [10, 300])
def test_gain_and_offset_from_one_frame(camera, cells, gain, peak):
    detector = calibrate(camera(peak * cells, gain))
    assert detector.kind == "analogue"
    assert detector.gain == pytest.approx(gain, rel=0.1)
    assert detector.variance(np.array(100.0)) == pytest.approx(1.6**2, abs=0.5 + 0.1 * gain**2)
    assert any("cannot tell the offset from the read noise" in n for n in detector.notices)


def test_frames_cancel_a_texture_that_one_frame_cannot_tell_from_noise(rng, camera, cells):
    scene = 200 * cells * rng.uniform(0.5, 1.5, cells.shape)
    assert calibrate(camera(np.stack([scene] * 4))).gain == pytest.approx(2.3, rel=0.05)


def test_an_even_field_gives_the_right_variance_but_no_confidence(camera):
    frame = camera(np.full((128, 128), 8.0))
    detector = calibrate(frame)
    assert detector.confidence == "low"
    assert detector.variance(frame.mean()) == pytest.approx(frame.var(), rel=0.1)


@pytest.mark.parametrize(
    ("name", "gain"),
    [
        ("fmd_confocal_bpae_green_noisy.png", 3.89),
        ("fmd_confocal_fish_noisy.png", 21),
        ("w2s_020_1_noisy.tif", 17.3),
    ],
)
def test_real_gains_agree_with_fits_against_long_exposures(data, name, gain):
    detector = calibrate(imread(data / "camera" / name))
    assert detector.kind == "analogue"
    assert detector.correlation < 0.1
    assert detector.gain == pytest.approx(gain, rel=0.15)


def test_real_shared_noise(data):
    detector = calibrate(imread(data / "camera" / "fmd_widefield_bpae_green_noisy.png"))
    assert detector.correlation_x[0] == pytest.approx(0.58, abs=0.07)
    assert detector.variance(np.array(50.0)) == pytest.approx(2.11 * 50 + 161, rel=0.15)


@pytest.mark.parametrize("sigma", [(0.5, 0.5), (1, 1), (0, 0.8)])
def test_shared_noise_has_its_correlation_and_its_whole_variance(camera, cells, sigma):
    frame = ndimage.gaussian_filter(camera(20 * cells + 5), sigma)
    truth = ndimage.gaussian_filter(2.3 * (20 * cells + 5) + 100, sigma)
    noise, detector = frame - truth, calibrate(frame)
    for found, shared in (
        (detector.correlation_y, noise[1:] * noise[:-1]),
        (detector.correlation_x, noise[:, 1:] * noise[:, :-1]),
    ):
        assert (*found, 0)[0] == pytest.approx(shared.mean() / noise.var(), abs=0.09)
    assert detector.variance(truth).mean() == pytest.approx(noise.var(), rel=0.25)


@pytest.mark.parametrize("carried", [0, 0.07])
def test_a_slight_smear_along_the_scan_line_is_allowed_for(camera, cells, carried):
    frame = camera(np.tile(20 * cells + 1, (3, 3)), gain=20)
    frame = (1 - carried) * frame + carried * np.roll(frame, 1, axis=1)
    detector, kept = calibrate(frame), (1 - carried) ** 2 + carried**2
    assert detector.correlation == pytest.approx(carried * (1 - carried) / kept, abs=0.02)
    assert detector.gain == pytest.approx(20 * kept, rel=0.03)
    assert not any("share their noise" in notice for notice in detector.notices)


def test_a_finely_textured_specimen_is_not_shared_noise(rng, camera):
    texture = ndimage.gaussian_filter(rng.normal(size=(192, 192)), 1.5)
    detector = calibrate(camera(20 * np.exp(0.5 * texture / texture.std())))
    assert detector.correlation_x == ()
    assert detector.gain == pytest.approx(2.3, rel=0.2)


@pytest.mark.parametrize(
    "names", ["gain", "offset", "read_noise", "gain offset", "offset read_noise", "gain read_noise"]
)
def test_what_is_given_is_kept_and_the_rest_is_estimated(camera, cells, names):
    truth = {"gain": 2.3, "offset": 100, "read_noise": 3}
    given = {name: truth[name] for name in names.split()}
    detector = calibrate(camera(40 * cells, **truth), **given)
    assert all(getattr(detector, name) == value for name, value in given.items())
    assert detector.gain == pytest.approx(2.3, rel=0.1)
    if names != "gain":
        assert (detector.offset, detector.read_noise) == pytest.approx((100, 3), abs=0.6)


@pytest.mark.parametrize(("gain", "flagged"), [(2.3, False), (0.5, True), (9, True)])
def test_given_values_that_do_not_fit_are_flagged(camera, cells, gain, flagged):
    detector = calibrate(camera(40 * cells + 5), gain=gain, offset=100, read_noise=1.6)
    assert any("times what the given" in notice for notice in detector.notices) == flagged


@pytest.mark.filterwarnings("error")
def test_a_ramp_without_noise_is_a_computed_image():
    assert calibrate(np.tile(np.arange(300.0) - 50, (70, 1))).kind == "processed"


def test_the_kind_can_be_insisted_on(rng, camera, cells):
    assert calibrate(rng.poisson(9 * cells), kind="analogue").kind == "analogue"
    detector = calibrate(camera(40 * cells + 5), kind="counts")
    assert detector.kind == "counts"
    assert any("times what the given" in notice for notice in detector.notices)


@pytest.mark.parametrize(
    "values", [{"gain": 0}, {"gain": np.nan}, {"read_noise": -1}, {"dead_time": 1.5}]
)
def test_impossible_values_are_refused(values):
    with pytest.raises(InputError, match="detector's"):
        Detector(**values)


def test_a_calibration_survives_json(rng, camera, cells):
    offsets = rng.normal(100, 3, cells.shape)
    frames = camera(np.stack([20 * cells] * 6), offset=offsets)
    frames[:, 5, 7] = 4000
    found = calibrate_channel(frames[:, None, None], 0, GivenValues(offset_map=offsets))
    record, maps = found.to_record()
    again = Calibration.from_record(json.loads(json.dumps(record, allow_nan=False)), maps)
    assert again == found
    assert again.detector.bad_pixels == ((5, 7),)
    np.testing.assert_array_equal(*(each.detector.to_photons(frames) for each in (again, found)))


@pytest.mark.parametrize("shape", [(10**5, 1, 300, 256, 256), (1, 1, 1, 10**6, 10**6)])
def test_a_huge_dataset_is_only_sampled(rng, shape):
    class Endless:
        dtype, read = np.dtype("u2"), 0

        def __getitem__(self, index):
            size = np.broadcast_to(0, shape)[index].shape
            self.read += np.prod(size)
            return rng.poisson(0.5, size).astype("u2")

    stack = Endless()
    stack.shape = shape
    assert calibrate_channel(stack, 0).detector.kind == "counts"
    assert stack.read < 6e6
