"""The library, the workflow and the preview give the same pixels."""

import json

import numpy as np
import pytest
import tifffile

import p4ip_lib
from p4ip_lib.cli import main, preview
from p4ip_lib.psf.models import gaussian_psf
from tools import detector_faults

Y, X = np.mgrid[:56, :72]
SCENE = 0.5 + 3 * np.sin(Y / 7) ** 2 * np.cos(X / 5) ** 2
CAMERA = {"gain": 2.0, "offset": 100.0, "read_noise": 1.5}


def acquisitions():
    """Each one's values, axes, config, and arguments for `restore`."""
    rng = np.random.default_rng(0)
    blob = 600 * np.exp(-((Y - 30) ** 2 + (X - 33) ** 2) / 50)
    camera = 100 + 2 * rng.poisson(9 * SCENE) + rng.normal(0, 1.5, SCENE.shape)
    faulty, _ = detector_faults.running_average(rng, np.array([SCENE] * 12), 1.0)
    faulty = np.where(X < 6, 0, faulty + rng.normal(0, 3, (12, 56, 1)))
    streaked, _ = detector_faults.streaks(rng, 9 * SCENE[None], 3.0)
    return {
        "streaked": (streaked[0], "YX", {}, {}),
        "psf": (rng.poisson(9 * SCENE), "YX", {"psf": {"sigma_px": 1}}, {"psf": gaussian_psf(1)}),
        "camera": (camera, "YX", {"detector": CAMERA}, {"detector": p4ip_lib.Detector(**CAMERA)}),
        "saturated": (np.minimum(rng.poisson(9 * SCENE + blob), 255), "YX", {}, {}),
        "faulty": (faulty.clip(0), "TYX", {}, {}),
        "movie": (rng.poisson([SCENE] * 5), "TYX", {}, {}),
    }


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_with_a_psf_a_camera_saturation_and_a_movie(facility, monkeypatch):
    cases, config = acquisitions(), facility.folder / "config.json"
    for name, (values, axes, *_) in cases.items():
        about = {"imagej": True, "metadata": {"axes": axes}}
        with (facility.raw / f"{name}.tif").open("wb") as file:
            tifffile.imwrite(file, values.astype("u2"), **about)
    overrides = [{"match": f"{name}.tif", **case[2]} for name, case in cases.items()]
    common = {"restore": {"effort": "fast"}, "tiles": {"size": 32, "per_job": 3}}
    config.write_text(json.dumps({"overrides": overrides, **common}))
    facility.run(f"--config={config}", cores=2)
    for name in ("streaked", "faulty"):
        (tuned,) = facility.folder.glob(f"*/tuned/{name}*.yaml")
        assert "symptoms" in tuned.read_text(), name

    drawn, draw = [], preview.side_by_side
    monkeypatch.setattr(preview, "side_by_side", lambda *given: drawn.append(given) or draw(*given))
    for name, (values, axes, _, arguments) in cases.items():
        stored = values.astype("u2")
        library = p4ip_lib.restore(stored, axes, effort="fast", tile_size=32, **arguments)
        np.testing.assert_array_equal(facility.restored(f"{name}.tif").squeeze(), library, name)

        where = ["--at", 33, 30, "--size", 20, "--output", facility.folder / "preview.png"]
        command = ["preview", facility.raw / f"{name}.tif", "--config", config, *where]
        assert main(list(map(str, command))) == 0
        (raw,), (restored,), *_ = drawn.pop()
        detector = arguments.get("detector") or p4ip_lib.calibrate(stored)
        crop = (len(stored) // 2, slice(20, 40), slice(23, 43))[-stored.ndim :]
        np.testing.assert_array_equal(detector.to_stored(restored), library[crop], name)
        np.testing.assert_allclose(detector.to_stored(raw), stored[crop], rtol=1e-6)


@pytest.mark.long
def test_a_stacks_tiles_follow_its_psf_alike(facility):
    psf = gaussian_psf(1, 1.5)
    counts = np.random.default_rng(0).poisson(np.tile(9 * SCENE, (8, 1, 2))).astype("u2")
    tifffile.imwrite(facility.raw / "a.tif", counts, imagej=True, metadata={"axes": "ZYX"})
    settings = ("psf.sigma_px=1", "psf.sigma_z_px=1.5", "tiles.size=120")
    facility.run(*settings)
    library = p4ip_lib.restore(counts, "ZYX", psf=psf, effort="fast", tile_size=120)
    np.testing.assert_array_equal(facility.restored("a.tif").squeeze(), library)
