"""The light that spots and flashes keep, beside the same recipe without `keep_light`.

python -m benchmarks.quality.light DATA [PART ...] [--effort standard] [--draws 2]
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

import numpy as np
import tifffile
from imagecodecs import png_decode
from numpy.random import Generator
from scipy import ndimage, signal

import p4ip_lib as p4ip
from benchmarks.quality.photons import LEVELS, thinned
from p4ip_lib.arrays import Floats, whole
from p4ip_lib.methods.options import Effort, Options
from p4ip_lib.psf.models import gaussian_psf
from p4ip_lib.restoration import arguments, chain
from p4ip_lib.restoration.channel import Channel
from p4ip_lib.tiling import Grid
from tools.spots import Spots, detected, excess, found_puncta, lattice, sparks, spots_at, uneven

Rows = Iterator[tuple[str, Floats]]
"""A label, and the figure without and with `keep_light`."""


@dataclass(frozen=True)
class Bench:
    data: Path
    effort: Effort
    rng: Generator

    def both(self, image: np.ndarray, axes: str = "YX", psf: Floats | None = None) -> Floats:
        """Restore with no settings, and stack the results without and with `keep_light`."""
        stack = arguments.AxisOrder.of(image, axes).to_stack(image)
        channels, options = [Channel(p4ip.calibrate(image), psf)], Options(effort=self.effort)
        (tuning,) = chain.tune(stack, channels, options, score=False)
        grid = Grid.plan(stack.shape, deconvolve=psf is not None, spans_time=options.spans_time)
        works = (
            chain.Restoration(stack, channels, [replace(tuning.recipe, keep_light=keep)], grid)
            for keep in (False, True)
        )
        results = [chain.restore_box(work, 0, whole(grid.shape)) for work in works]
        return np.reshape(results, (2, *image.shape))

    def kept(
        self,
        counts: np.ndarray,
        cases: dict[str, Spots],
        axes: str = "YX",
        psf: Floats | None = None,
    ) -> Rows:
        """Add each case's photons to `counts`, and see what share of them arrives."""
        plain = self.both(counts, axes, psf)
        for label, spots in cases.items():
            added = self.rng.poisson(spots.rate)
            change = self.both(counts + added, axes, psf) - plain
            if psf is not None:  # The apertures are those of the image.
                change = signal.fftconvolve(change, psf[None], "same")
            yield label, change[:, spots.apertures].sum(axis=1) / added[spots.apertures].sum()


def spots(bench: Bench) -> Rows:
    """64 spots on an uneven background."""
    for level in (0.3, 3, 30):
        background = uneven(bench.rng, level, 384)
        cases = {
            f"background {level}, width {width}, {strength} σ": spots_at(
                background, lattice(bench.rng, 384, 48), np.full(2, width), strength
            )
            for width, strength in product((0.8, 1.2, 2.5, 4), (8, 15))
        }
        yield from bench.kept(bench.rng.poisson(background), cases)


def lone(bench: Bench) -> Rows:
    """The mean of 24 images of 96 × 96 that hold one spot each."""
    for level, width in product((0.3, 3, 30), (0.8, 1.2, 2.5)):
        shares = []
        for _ in range(24):
            background = uneven(bench.rng, level, 96)
            spot = spots_at(background, lattice(bench.rng, 96, 96), np.full(2, width), 8)
            shares.append(dict(bench.kept(bench.rng.poisson(background), {"": spot}))[""])
        yield f"background {level}, width {width}, 8 σ", np.mean(shares, axis=0)


def puncta(bench: Bench) -> Rows:
    """Real puncta of 5 to 12 σ. Half of the photons find them, and the others are restored."""
    for channel, counts in enumerate(tifffile.imread(bench.data / "spots/sted_synapses.tif"), 1):
        scored = bench.rng.binomial(counts, 0.5)
        found = found_puncta(counts - scored)
        lights = np.array([excess(image)[found].sum() for image in (scored, *bench.both(scored))])
        yield f"channel {channel}", lights[1:] / lights[0]


def flashes(bench: Bench) -> Rows:
    """Twelve sparks of one frame, in a movie of 0.6 photons a pixel."""
    background = np.broadcast_to(uneven(bench.rng, 0.6, 96), (48, 96, 96))
    cases = {f"{z} σ": sparks(bench.rng, background, 2.5, z) for z in (7, 11)}
    yield from bench.kept(bench.rng.poisson(background), cases, "TYX")


def volumes(bench: Bench) -> Rows:
    """Sixteen spots of σ = 1.5 voxels, on one photon a voxel."""
    background = np.broadcast_to(uneven(bench.rng, 1, 128), (16, 128, 128))
    centres = np.column_stack([bench.rng.uniform(4, 11, 16), lattice(bench.rng, 128, 32)])
    cases = {f"{z} σ": spots_at(background, centres, np.full(3, 1.5), z) for z in (8, 15)}
    yield from bench.kept(bench.rng.poisson(background), cases, "ZYX")


def deconvolved(bench: Bench) -> Rows:
    """36 spots of σ = 2 pixels in the image, on one photon a pixel, with a PSF of σ = 1.5."""
    background, centres = uneven(bench.rng, 1, 264), lattice(bench.rng, 264, 44)
    cases = {f"{z} σ": spots_at(background, centres, np.full(2, 2), z) for z in (8, 15)}
    yield from bench.kept(bench.rng.poisson(background), cases, psf=gaussian_psf(1.5))


def ratio(bench: Bench) -> Rows:
    """The brightest twentieth of a real scene, at 6 photons a pixel and at 1."""
    picture = png_decode((bench.data / "camera/fmd_confocal_fish_truth.png").read_bytes())
    scene = picture[150:342, 150:342] / picture[150:342, 150:342].mean()
    bright = scene > np.quantile(scene, 0.95)
    dim, lit = (
        bench.both(bench.rng.poisson(level * scene))[:, bright].mean(axis=1) / scene[bright].mean()
        for level in (1, 6)
    )
    yield from {"share at 1": dim, "share at 6": lit / 6, "ratio": lit / dim}.items()


def cost(bench: Bench) -> Rows:
    """dB against the result without `keep_light`, on the planes of the real-photon benchmark."""
    for level in LEVELS:
        errors = []
        for bright in np.load(bench.data / "planes.npz").values():
            counts, error = thinned(bright, level, int(bench.rng.integers(2**31)))
            errors.append([error(result) for result in bench.both(counts)])
        yield f"{level} photons", np.mean(10 * np.log10(np.array(errors)[:, :1] / errors), axis=0)


def invented(bench: Bench) -> Rows:
    """Connected places over 1.5 times the truth, in 2²² voxels of smooth scenes near 1 photon."""
    for detector, (axes, shape) in product(
        ("counter", "pmt", "camera"), {"YX": (2048, 2048), "TYX": (64, 256, 256)}.items()
    ):
        wave = np.sin(np.arange(shape[-1]) / 40)
        scene = np.broadcast_to(1 + 0.3 * np.outer(wave, wave), shape)
        results = bench.both(detected(bench.rng, scene, detector), axes)
        photons = (results - 100 * (detector == "camera")) / 10
        yield f"{detector}, {axes}", np.array([ndimage.label(p > 1.5 * scene)[1] for p in photons])


PARTS: dict[str, Callable[[Bench], Rows]] = {
    part.__name__: part
    for part in (spots, lone, puncta, flashes, volumes, deconvolved, ratio, cost, invented)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; by default all")
    parser.add_argument("--effort", default="standard")
    parser.add_argument("--draws", type=int, default=2)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in args.parts or PARTS:
        benches = (
            Bench(args.data, args.effort, np.random.default_rng(k)) for k in range(args.draws)
        )
        draws = [dict(PARTS[name](bench)) for bench in benches]
        print(f"{PARTS[name].__doc__}\n{'':36}without    with")
        for label in draws[0]:
            without, kept = np.mean([draw[label] for draw in draws], axis=0)
            print(f"{label:36}{without:7.3f} {kept:7.3f}", flush=True)


if __name__ == "__main__":
    main()
