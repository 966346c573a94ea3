"""The recipes of a `group`: chosen once, on crops from a sample of its datasets."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from math import prod
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from p4ip_lib.arrays import Floats
from p4ip_lib.detector import Detector
from p4ip_lib.errors import InputError
from p4ip_lib.io.dataset import Dataset
from p4ip_lib.methods.recipe import Recipe
from p4ip_lib.restoration.channel import Channel
from p4ip_lib.restoration.registration import register
from p4ip_lib.restoration.tuning import draw_sample, tune_channel
from p4ip_lib.stages.calibrate import calibrate_stack, load_calibrations
from p4ip_lib.stages.group_detector import as_member, shared_calibrations, source_stack
from p4ip_lib.stages.tune.psf import channel_psfs
from p4ip_lib.state.task import Task, known_options

_RECIPES = TypeAdapter(tuple[Recipe, ...])
_VOXELS, _FRAMES = 2**26, (32, 320)
"""Only so much of a movie's beginning is sampled, since all of that must be registered."""


@dataclass(frozen=True)
class _Sampled:
    """A dataset of the sample, ready to give crops."""

    dataset: Dataset
    frames: int
    detectors: Sequence[Detector]
    psfs: Sequence[Floats | None]
    shifts: Floats | None

    def channels(self) -> list[Channel]:
        return [Channel(*pair) for pair in zip(self.detectors, self.psfs, strict=True)]


def shared_recipes(task: Task) -> tuple[Recipe, ...] | None:
    """Each channel's recipe, or `None` if the dataset is to be tuned alone, or not at all."""
    if not task.group or task.settings.restore.recipes or task.ledger.read("calibrate")["misfit"]:
        return None
    record = task.group.fitted(task.paths, "tune", lambda: _fit(task))
    return _RECIPES.validate_python(record["recipes"])


def _fit(task: Task) -> dict[str, Any]:
    assert task.group is not None
    sample = []
    for dataset in task.group.sample(task.paths, "tune"):
        with suppress(InputError):  # its own jobs will fail, and say why
            sample += _prepared(task, dataset)
    if not sample:
        detectors = [found.detector for found in load_calibrations(task)]
        sample = _prepared(task, task.dataset, detectors)
    return {
        "fitted_on": sorted(each.dataset.name for each in sample),
        "recipes": [asdict(_recipe(task, sample, index)) for index in range(task.header.shape[1])],
    }


def _prepared(task: Task, dataset: Dataset, detectors: Sequence[Detector] = ()) -> list[_Sampled]:
    """Nothing, if the dataset does not fit the group's detector."""
    assert dataset.header is not None
    length, _, *volume = dataset.header.shape
    frames = min(length, int(np.clip(_VOXELS // prod(volume), *_FRAMES)))
    psfs = channel_psfs([each.psf for each in task.channels], dataset.header)
    with source_stack(task, dataset, frames) as stack:
        if not detectors:
            header = as_member(task, dataset)
            found, misfit = shared_calibrations(task, stack, header, calibrate_stack)
            if misfit:
                return []
            detectors = [each.detector for each in found]
        shifts = register(stack, detectors) if "register" in task.keys else None
    return [_Sampled(dataset, frames, detectors, [p.array if p else None for p in psfs], shifts)]


def _recipe(task: Task, sample: Sequence[_Sampled], index: int) -> Recipe:
    (first, *others), options = sample, known_options(task.settings, task.header)
    companions = []
    for each in others:
        with suppress(InputError), source_stack(task, each.dataset, each.frames) as stack:
            drawn = draw_sample(stack, each.channels(), index, options, None, each.shifts)
            companions.append(drawn[0])
    with source_stack(task, first.dataset, first.frames) as stack:
        channels = first.channels()
        tuned = tune_channel(stack, channels, index, options, None, False, first.shifts, companions)
    return tuned.recipe
