"""Rule `tune`: prepare the PSFs, and make every open choice once for each channel."""

import json
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import yaml
from pydantic import TypeAdapter

from p4ip_lib.arrays import Floats, Stack
from p4ip_lib.detector import Detector
from p4ip_lib.io.header import Header, shown_channels
from p4ip_lib.methods.recipe import Recipe, Tuning
from p4ip_lib.restoration import chain
from p4ip_lib.restoration.channel import Channel
from p4ip_lib.settings.model import ChannelSettings, DatasetSettings, given
from p4ip_lib.stages import product
from p4ip_lib.stages.calibrate import load_calibrations
from p4ip_lib.stages.group_detector import FRAMES_BEHIND
from p4ip_lib.stages.ingest import load_raw
from p4ip_lib.stages.register import load_shifts
from p4ip_lib.stages.tune import parts
from p4ip_lib.stages.tune.group_recipe import shared_recipes
from p4ip_lib.stages.tune.psf import ChannelPsf, channel_psfs, only_denoised
from p4ip_lib.state.atomic import write_text, writing
from p4ip_lib.state.jobs import Job
from p4ip_lib.state.ledger import Record
from p4ip_lib.state.task import Task, channel_settings, known_options

_TUNINGS = TypeAdapter(list[Tuning])
_HEADING = """\
# What p4ip chose for one dataset. To treat other images of the same experiment alike:
#   p4ip run RAW OUT --config THIS_FILE
"""


def tune_stack(
    settings: DatasetSettings,
    stack: Stack,
    header: Header,
    detectors: Sequence[Detector],
    shifts: Floats | None = None,
    recipes: Sequence[Recipe] | None = None,
) -> tuple[list[Channel], list[ChannelPsf | None], list[Tuning]]:
    """Tune as the settings say, without borrowing along an axis whose meaning is unknown."""
    psfs = channel_psfs([each.psf for each in channel_settings(settings, header)], header)
    channels = [
        Channel(d, psf.array if psf else None) for d, psf in zip(detectors, psfs, strict=True)
    ]
    options, recipes = known_options(settings, header), recipes or settings.recipes(len(channels))
    return channels, psfs, chain.tune(stack, channels, options, given=recipes, shifts=shifts)


def run(task: Task, job: Job) -> Record:
    detectors = [found.detector for found in load_calibrations(task)]
    # If only the file has gone, it must tell again what made the result, whatever the version.
    known = "tune" in task.ledger.holding()
    if job.part:
        if not known:
            channels = list(map(Channel, detectors))
            parts.do_part(task, job, load_raw(task).stack, channels, load_shifts(task))
        return {}
    record = task.ledger.read("tune") if known else _tune(task, detectors)
    recipes = [tuning.recipe for tuning in _TUNINGS.validate_python(record["tunings"])]
    task.ensure_current()
    write_text(product(task.ledger, "tune"), tuned_config(task, detectors, recipes))
    return record


def _tune(task: Task, detectors: Sequence[Detector]) -> Record:
    stack, shifts = load_raw(task).stack, load_shifts(task)
    psfs: list[ChannelPsf | None] = [None] * len(detectors)
    if not (tunings := parts.joined(task)):
        recipes = shared_recipes(task)
        _, psfs, tunings = tune_stack(task.settings, stack, task.header, detectors, shifts, recipes)
    for index, psf in enumerate(psfs):
        if psf is not None:
            with writing(task.ledger.arrays("tune") / f"{index}.psf.npy") as file:
                np.save(file, psf.array)
    return {
        "tunings": [asdict(tuning) for tuning in tunings],
        "psfs": [psf and {"description": psf.description, "notices": psf.notices} for psf in psfs],
        "notices": task.settings.unused_channels([c.name for c in shown_channels(task.header)])
        + only_denoised([each.psf for each in task.channels], task.header),
    }


def load_restoration(task: Task) -> chain.Restoration:
    """What the chain needs, as `run` left it."""
    recipes = [tuning.recipe for tuning in load_tunings(task)]
    return chain.Restoration(
        load_raw(task).stack,
        load_channels(task),
        recipes,
        task.grid,
        load_shifts(task),
        task.settings.export.error_map,
    )


def load_tunings(task: Task) -> list[Tuning]:
    """Each channel's recipe and scores, as `run` found them."""
    return _TUNINGS.validate_python(task.ledger.read("tune")["tunings"])


def load_channels(task: Task) -> list[Channel]:
    """Each channel's detector and PSF, as `run` used them."""
    folder, psfs = task.ledger.arrays("tune"), task.ledger.read("tune")["psfs"]
    return [
        Channel(found.detector, np.load(folder / f"{index}.psf.npy") if psfs[index] else None)
        for index, found in enumerate(load_calibrations(task))
    ]


def tuned_config(task: Task, detectors: Sequence[Detector], recipes: Sequence[Recipe]) -> str:
    """YAML with each channel's detector, PSF settings and recipe."""
    pairs = enumerate(zip(task.channels, detectors, strict=True), 1)
    config = {
        "channels": {str(number): _channel(*pair) for number, pair in pairs},
        "restore": {"recipes": [asdict(recipe) for recipe in recipes]},
        "tiles": {"size": task.settings.tiles.size},
    }
    plain = json.loads(json.dumps(config))
    return _HEADING + yaml.safe_dump(plain, sort_keys=False, default_flow_style=None)


def _channel(settings: ChannelSettings, detector: Detector) -> dict[str, Any]:
    found: dict[str, Any] = {
        key: float(getattr(detector, key))
        for key, frames in FRAMES_BEHIND.items()
        if not any(getattr(settings.detector, name) for name in frames)
    }
    if detector.kind != "processed":
        found["kind"] = detector.kind
    sections = {"detector": given(settings.detector) | found, "psf": given(settings.psf)}
    return {name: section for name, section in sections.items() if section}
