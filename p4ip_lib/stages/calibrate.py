"""Rule `calibrate`: work out how each channel's stored values relate to photons."""

from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from p4ip_lib.arrays import Stack, spread
from p4ip_lib.detector import Calibration, GivenValues, calibrate_channels
from p4ip_lib.errors import InputError, blaming
from p4ip_lib.io.dataset import Dataset
from p4ip_lib.io.discovery import input_folder
from p4ip_lib.io.header import Header
from p4ip_lib.io.image import Pixels
from p4ip_lib.io.reading import reading
from p4ip_lib.settings.model import DatasetSettings
from p4ip_lib.settings.sections import DetectorSettings
from p4ip_lib.stages.group_detector import shared_calibrations
from p4ip_lib.stages.ingest import load_raw
from p4ip_lib.stages.named_files import named_image
from p4ip_lib.state.atomic import writing
from p4ip_lib.state.jobs import Job
from p4ip_lib.state.ledger import Record
from p4ip_lib.state.task import Task, channel_settings

_FILES = ("dark", "flat", "gain_map", "offset_map", "read_noise_map")
_MOST_FRAMES = 500
_MOST_BYTES = 1 << 28


def calibrate_stack(settings: DatasetSettings, stack: Stack, header: Header) -> list[Calibration]:
    """Each channel's calibration, in which whatever the settings give is kept."""
    channels = enumerate(channel_settings(settings, header))
    return calibrate_channels(stack, [_given(each.detector, header, i) for i, each in channels])


def run(task: Task, job: Job) -> Record:
    stack, records, misfit = load_raw(task).stack, [], ""
    if task.group:
        calibrations, misfit = shared_calibrations(task, stack, task.header, calibrate_stack)
    else:
        calibrations = calibrate_stack(task.settings, stack, task.header)
    for index, found in enumerate(calibrations):
        record, maps = found.to_record()
        records.append({"calibration": record, "maps": list(maps)})
        for name, array in maps.items():
            with writing(task.ledger.arrays("calibrate") / f"{index}.{name}.npy") as file:
                np.save(file, array)
    return {"channels": records, "misfit": misfit}


def load_calibrations(task: Task) -> list[Calibration]:
    """What `run` found."""
    folder = task.ledger.arrays("calibrate")
    return [
        Calibration.from_record(
            channel["calibration"],
            {name: np.load(folder / f"{index}.{name}.npy", "r") for name in channel["maps"]},
        )
        for index, channel in enumerate(task.ledger.read("calibrate")["channels"])
    ]


def _given(given: DetectorSettings, header: Header, channel: int) -> GivenValues:
    dead_time = None
    if given.dead_time_ns and given.dwell_time_us:
        dead_time = given.dead_time_ns / (1000 * given.dwell_time_us)
    files: dict[str, Any] = {
        key: _read_frames(key, path, header, channel)
        for key in _FILES
        if (path := getattr(given, key)) is not None
    }
    # What the file says of the offset yields to whatever the user gives or has measured.
    silent = given.offset is None and not files.keys() & {"dark", "offset_map"}
    offset = header.offset if silent else given.offset
    return GivenValues(
        "counts" if given.kind == "auto" and header.photon_counting else given.kind,
        given.gain,
        offset,
        given.read_noise,
        given.saturation,
        dead_time,
        switches=given,
        **files,
    )


def check_detector(given: DetectorSettings, header: Header) -> None:
    """Refuse what can be refused of a channel's detector without reading pixels."""
    for key in _FILES:
        if (path := getattr(given, key)) is not None:
            _fitting_frames(key, path, header)
    _given(given.model_copy(update=dict.fromkeys(_FILES)), header, 0)


def _fitting_frames(key: str, path: Path, image: Header) -> tuple[Dataset, Header]:
    about = f"detector.{key} ({path})"
    with blaming(about):
        dataset, header = named_image(path)
    _, channels, _, *plane = header.shape
    if channels not in (1, image.shape[1]):
        raise InputError(
            f"{about} has {channels} channels and the image has {image.shape[1]}. Give a file "
            "with one channel, or with the image's."
        )
    if tuple(plane) != tuple(image.shape[-2:]):
        raise InputError(
            f"{about} is {plane[0]} × {plane[1]} pixels and the image is {image.shape[-2]} × "
            f"{image.shape[-1]}. Take it with the same camera region and binning."
        )
    return dataset, header


def _read_frames(key: str, path: Path, image: Header, channel: int) -> Pixels:
    """Read a bounded number of planes. A file with one channel serves all of the image's."""
    dataset, header = _fitting_frames(key, path, image)
    times, channels, depth, *plane = header.shape
    affordable = _MOST_BYTES // (prod(plane) * np.dtype(header.dtype).itemsize)
    chosen = spread(times * depth, int(np.clip(affordable, 2, _MOST_FRAMES)))
    frames = np.empty((len(chosen), *plane), header.dtype)
    with reading(input_folder(path), dataset) as read:
        for frame, position in zip(frames, chosen, strict=True):
            t, z = divmod(position, depth)
            box = (slice(t, t + 1), slice(z, z + 1), slice(0, plane[0]), slice(0, plane[1]))
            frame[:] = read(channel if channels > 1 else 0, box)[0, 0]
    return frames
