"""Choose one channel's recipe on a bounded sample, and score it on held-out photons."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from p4ip_lib.arrays import Floats, Stack, whole
from p4ip_lib.detector import Detector
from p4ip_lib.errors import InputError
from p4ip_lib.methods import method_for
from p4ip_lib.methods.base import SCENE, Block, Method, Sample
from p4ip_lib.methods.options import Options
from p4ip_lib.methods.recipe import Recipe, Tuning
from p4ip_lib.methods.safety_net import SafetyNet
from p4ip_lib.photons import held_out
from p4ip_lib.photons.binning import bin_counts, upsample
from p4ip_lib.photons.counts import Counts, Noise
from p4ip_lib.photons.thinning import KEEP_TO_SCORE, thin
from p4ip_lib.restoration.block import restore_block
from p4ip_lib.restoration.channel import Channel, read_counts
from p4ip_lib.restoration.pooled_sample import pooled
from p4ip_lib.restoration.safety_net.doubt import doubted, is_too_quiet, trusted_shifts
from p4ip_lib.restoration.safety_net.fallback import Slices, choose_fallback, taken
from p4ip_lib.restoration.safety_net.filtering import filtered
from p4ip_lib.restoration.safety_net.finding import find_safety_net
from p4ip_lib.restoration.sampling import Crop, choose_crops, choose_movie_crops
from p4ip_lib.solver.admm import Progress
from p4ip_lib.threads import parallel_map
from p4ip_lib.tiling import Grid

# The side of a crop, and how many are taken: for planes, half, one and two default tiles' worth.
_PLANE_CROPS = {"fast": (128, 8), "standard": (128, 16), "thorough": (128, 32)}
_STACK_CROPS = {"fast": (64, 6), "standard": (128, 4), "thorough": (128, 8)}
_MOVIE_VOXELS = {"fast": 2**20, "standard": 2**21, "thorough": 2**22}
_NEAREST_CHANNELS = 4
"""A guide is sought among this many channels on each side."""
_LEAST_PHOTONS = 1000  # to be scored, of which a hundred are held out
_CONVERGENCE_PX = 96  # the side of the corner that is restored only to show how ADMM converges


def tune_channel(
    stack: Stack,
    channels: Sequence[Channel],
    index: int,
    options: Options,
    given: Recipe | None,
    score: bool,
    shifts: Floats | None = None,
    companions: Sequence[Sample] = (),
    *,
    scored_apart: bool = False,
) -> Tuning:
    """A `given` recipe is kept, and only scored. `companions` are samples of other datasets.

    With `scored_apart`, the evidence is left out if `score_channel` can give it.
    """
    method, recorded, samples, crops, net = _prepare(
        stack, channels, index, options, given, shifts, companions
    )
    recipe = given or replace(_choose(method, pooled(samples), options), safety_net=net)
    if net and net.depth and not given and "slices" in net.symptoms and recorded.psf is None:
        recipe = _checked(method, recorded, recipe, net)
    if score and not _can_be_scored(samples[0], net):
        return _unscored(method, samples[0], recipe)
    if scored_apart or not score:
        return Tuning(recipe, None)
    return replace(_score(method, samples[0], crops, given or options), recipe=recipe)


def score_channel(
    stack: Stack, channels: Sequence[Channel], index: int, options: Options, shifts: Floats | None
) -> Tuning | None:
    """The evidence that `tune_channel` would give, if any. It needs no recipe, so can run apart."""
    method, _, samples, crops, net = _prepare(stack, channels, index, options, None, shifts, ())
    return _score(method, samples[0], crops, options) if _can_be_scored(samples[0], net) else None


def _prepare(
    stack: Stack,
    channels: Sequence[Channel],
    index: int,
    options: Options,
    given: Recipe | None,
    shifts: Floats | None,
    companions: Sequence[Sample],
) -> tuple[Method, Sample, list[Sample], list[Crop], SafetyNet | None]:
    """The channel's sample and its companions, after any safety net that they need."""
    channel, deconvolve = channels[index], channels[index].psf is not None
    method = checked_method(options, given, len(channels), deconvolve=deconvolve)
    sample, crops = draw_sample(stack, channels, index, options, given, shifts)
    net = given.safety_net if given else None
    guarded = channel.detector.safety_net and not method.is_published
    if guarded and not given:
        net = _safety_net([sample, *companions], options.borrow, channel.detector)
    samples = [_through(net, each) if net or guarded else each for each in (sample, *companions)]
    return method, sample, samples, crops, net


def _safety_net(samples: Sequence[Sample], borrow: str, detector: Detector) -> SafetyNet | None:
    """One net for all that any of the samples needs."""
    find = partial(
        find_safety_net, spiky=detector.spike_share > 0, smoothed=detector.kind == "processed"
    )
    nets = [net for sample in samples if (net := find(sample.crops, sample.noise, borrow))]
    symptoms = tuple(dict.fromkeys(symptom for net in nets for symptom in net.symptoms))
    return replace(nets[0], symptoms=symptoms) if nets else None


def _through(net: SafetyNet | None, sample: Sample) -> Sample:
    """The sample as tuning is to see it."""
    if net is None and not is_too_quiet(sample.crops, sample.noise):
        return sample
    crops = parallel_map(lambda crop: filtered(crop, sample.noise, net), sample.crops)
    shifts = sample.shifts and [trusted_shifts(each, net) for each in sample.shifts]
    return replace(sample, crops=crops, noise=doubted(sample.noise), shifts=shifts)


def _checked(method: Method, recorded: Sample, recipe: Recipe, net: SafetyNet) -> Recipe:
    """The recipe, with a fallback if a plain blur predicts held-out slices better."""

    def restore(crop: int, kept: Slices) -> Floats:
        of = partial(taken, slices=kept, axis=net.axis)
        counts = filtered(of(recorded.crops[crop]), recorded.noise, net)
        fewer = replace(
            recorded,
            crops=[counts],
            guides={index: [of(crops[crop])] for index, crops in recorded.guides.items()},
            shifts=recorded.shifts and [np.zeros((len(counts.values), 3), np.float32)],
        )
        return _restore(method, fewer, 0, recipe, None)

    fallback = choose_fallback(recorded.crops, net, restore)
    return replace(recipe, safety_net=replace(net, fallback=fallback))


def draw_sample(
    stack: Stack,
    channels: Sequence[Channel],
    index: int,
    options: Options,
    given: Recipe | None,
    shifts: Floats | None,
) -> tuple[Sample, list[Crop]]:
    """The photons on which one channel is tuned or scored, and where they lie."""
    channel, deconvolve = channels[index], channels[index].psf is not None
    method = checked_method(options, given, len(channels), deconvolve=deconvolve)
    guides = []
    if given:
        guides = [] if given.guide is None else [given.guide]
    elif "C" in options.borrow and method.takes_guides:
        guides = [i for i in range(len(channels)) if 0 < abs(i - index) <= _NEAREST_CHANNELS]
    # The channels share their tiles, and a PSF in any of them makes those one frame long.
    spans_time = (given or options).spans_time and all(each.psf is None for each in channels)
    grid = Grid.plan(stack.shape, deconvolve=deconvolve, spans_time=spans_time)
    read = partial(read_counts, stack, index, channel)
    motion = None
    if grid.is_movie:
        crops = choose_movie_crops(read, grid, channel.noise, _MOVIE_VOXELS[options.effort])
        shifts = np.zeros((stack.shape[0], 3), np.float32) if shifts is None else shifts
        motion = [shifts[crop.box[0]] for crop in crops]
    else:
        side, count = (_PLANE_CROPS if grid.core[:2] == (1, 1) else _STACK_CROPS)[options.effort]
        crops = choose_crops(read, grid, channel.noise, side, count)
    others = {i: [read_counts(stack, i, channels[i], crop.box) for crop in crops] for i in guides}
    sample = Sample([read(crop.box) for crop in crops], channel.noise, channel.psf, others, motion)
    return sample, crops


def checked_method(
    options: Options, given: Recipe | None, channels: int, *, deconvolve: bool
) -> Method:
    """A channel's method, unless what is asked of it cannot be done on any image."""
    method = method_for((given or options).method, deconvolve=deconvolve)
    if deconvolve and (given or options).binning not in (None, 1):
        raise InputError(
            "Binning cannot be combined with a PSF, because it does not commute with the blur. "
            "Leave the binning at auto or 1."
        )
    if given and not method.follows(given):
        raise InputError(
            "A recipe tuned with a PSF serves only with one, and likewise without. "
            "Use the tuned file whole, or remove restore.recipes."
        )
    if given and given.guide is not None and not 0 <= given.guide < channels:
        raise InputError(
            f"A recipe is guided by channel {given.guide + 1}, which this dataset does not have. "
            "Use a file tuned on a dataset with the same channels."
        )
    return method


def _choose(method: Method, sample: Sample, options: Options) -> Recipe:
    factor = options.binning or (1 if sample.psf is not None else method.binning(sample, options))

    def binned(crops: Sequence[Counts], noise: Noise | None = None) -> list[Counts]:
        return [bin_counts(crop, factor, noise) for crop in crops]

    guides = {index: binned(crops) for index, crops in sample.guides.items()}
    crops, noise = binned(sample.crops, sample.noise), sample.noise.binned(factor)
    recipe = method.tune(replace(sample, crops=crops, noise=noise, guides=guides), options, factor)
    return replace(recipe, keep_light=not method.is_published)


def _can_be_scored(sample: Sample, net: SafetyNet | None) -> bool:
    """A deconvolved scene cannot: the photons say little about what the PSF had blurred away.

    Nor can an image with correlated or unmodelled noise, which cannot be told from fine structure
    well enough.
    """
    plain = net is None and sample.psf is None and sample.noise.inflation == 1
    return plain and sum(_photons(sample)) >= _LEAST_PHOTONS


def _score(
    method: Method, sample: Sample, crops: Sequence[Crop], subject: Recipe | Options
) -> Tuning:
    """Hold photons out, and score on them a recipe: the given one, or one tuned without them."""
    rng, brightest = np.random.default_rng(2**32), int(np.argmax(_photons(sample)))
    splits = [thin(crop, sample.noise, KEEP_TO_SCORE, rng) for crop in sample.crops]
    kept = replace(sample, crops=[split.kept for split in splits], noise=splits[0].noise)
    blind = subject if isinstance(subject, Recipe) else _choose(method, kept, subject)
    history: list[Progress] = []
    restored = parallel_map(
        lambda i: _restore(method, kept, i, blind, history if i == brightest else None),
        range(len(splits)),
    )
    weights = [crop.weight for crop in crops]
    scores = held_out.score(sample.crops, weights, sample.noise, splits, restored)
    return Tuning(blind, scores, tuple(history))


def _unscored(method: Method, sample: Sample, recipe: Recipe) -> Tuning:
    """The recipe, with no more evidence than how it converges."""
    history: list[Progress] = []
    brightest = sample.crops[int(np.argmax(_photons(sample)))]
    corner = brightest[:1, :, :_CONVERGENCE_PX, :_CONVERGENCE_PX]
    alone = replace(sample, crops=[corner], guides={}, shifts=None)
    _restore(method, alone, 0, replace(recipe, boundary="open"), history)
    return Tuning(recipe, None, tuple(history))


def _photons(sample: Sample) -> list[float]:
    return [float(crop.values.sum(dtype=np.float64)) for crop in sample.crops]


def _restore(
    method: Method, sample: Sample, crop: int, recipe: Recipe, history: list[Progress] | None
) -> Floats:
    counts = bin_counts(sample.crops[crop], recipe.binning, sample.noise)
    shape, noise = sample.crops[crop].values.shape, sample.noise.binned(recipe.binning)
    guide = None
    if recipe.guide is not None and sample.guides:
        guide = bin_counts(sample.guides[recipe.guide][crop], recipe.binning)
    shifts = sample.shifts[crop] if sample.shifts else None
    block = Block(counts, noise, sample.psf, guide, history=history, shifts=shifts)
    layers, _ = restore_block(method, block, recipe)
    return upsample(layers[SCENE], whole(shape), shape, recipe.binning)
