"""`p4ip preview`: one crop, restored as a run would restore it, beside its raw pixels."""

import os
import sys
from argparse import Namespace
from pathlib import Path

import numpy as np

from p4ip_lib.arrays import Box, Floats, Stack
from p4ip_lib.cli.run import settings_from
from p4ip_lib.detector.model import unmasked_photons
from p4ip_lib.errors import InputError, printable
from p4ip_lib.io.dataset import Dataset
from p4ip_lib.io.discovery import discover, input_folder
from p4ip_lib.io.header import Header, shown_channels
from p4ip_lib.io.reading import SourceStack, reading
from p4ip_lib.methods.recipe import Tuning
from p4ip_lib.photons.binning import block_sums
from p4ip_lib.psf.extent import stack_margins
from p4ip_lib.report.content import gain_over
from p4ip_lib.report.preview import side_by_side
from p4ip_lib.restoration import chain
from p4ip_lib.restoration.channel import Channel
from p4ip_lib.restoration.registration import register
from p4ip_lib.settings import Overrides, Settings
from p4ip_lib.stages import STAGES
from p4ip_lib.stages.calibrate import calibrate_stack
from p4ip_lib.stages.tune import tune_stack
from p4ip_lib.state.task import channel_settings, plan_grid
from p4ip_lib.threads import using_threads

_LARGEST_PX = 2048
_SEARCHED_PX = 4096


def main(arguments: Namespace) -> int:
    output: Path = arguments.output
    if output.suffix.lower() != ".png" or output.resolve() == arguments.file.resolve():
        raise InputError(f"The picture cannot go to {output}. Give --output a new .png file.")
    if arguments.size > _LARGEST_PX:
        raise InputError(f"--size is at most {_LARGEST_PX}. For more, use p4ip run.")
    sys.path.append(os.getcwd())  # As in a run, users' own denoisers may lie here.
    dataset, header, settings = _chosen_dataset(arguments)
    with reading(input_folder(arguments.file), dataset) as read, using_threads(None):
        raw, restored, shown = _restored(SourceStack(read, header), header, settings, arguments)
    colors = [shown_channels(header)[index].color for index in shown]
    output.parent.mkdir(parents=True, exist_ok=True)
    deconvolved = any(each.psf.kind != "none" for each in channel_settings(settings, header))
    side_by_side(raw, restored, colors, header.pixel_size_um[2], deconvolved).save(output)
    print(printable(f"Wrote {output}: {dataset.name}, raw on the left and restored on the right."))
    return 0


def _chosen_dataset(arguments: Namespace) -> tuple[Dataset, Header, Settings]:
    """The dataset, with the settings that patterns and the sheet would give it in a run."""
    settings, folder = settings_from(arguments), input_folder(arguments.file)
    if not (settings.input and folder.is_relative_to(input_folder(settings.input))):
        settings = settings.model_copy(update={"input": folder})
    overrides, below = (
        Overrides(settings),
        folder.relative_to(input_folder(settings.input or folder)),
    )
    found = discover(
        arguments.file, lambda source: overrides.resolve(str(below / source)).ingest.read_options()
    )
    wanted = [d for d in found if arguments.dataset in (None, d.name, str(below / d.name))]
    if not wanted:
        names = ", ".join(dataset.name for dataset in found[:20]) or "no image that p4ip reads"
        raise InputError(f"{arguments.file} holds {names}" + ". Choose one of those." * bool(found))
    dataset = next((each for each in wanted if each.header), wanted[0])
    if dataset.header is None:
        raise InputError(f"{dataset.name}: {dataset.reason}")
    own = overrides.resolve(str(below / dataset.source), str(below / dataset.name))
    return dataset, dataset.header, own


def _restored(
    stack: Stack, header: Header, settings: Settings, arguments: Namespace
) -> tuple[list[Floats], list[Floats], list[int]]:
    """The shown channels' raw and restored crops, in photons, and their indices."""
    count, names = header.shape[1], [channel.name for channel in shown_channels(header)]
    shown = [_index(arguments, "channel", count)] if arguments.channel else list(range(count))
    box = _crop(stack, shown, arguments)
    detectors = [found.detector for found in calibrate_stack(settings, stack, header)]
    shifts = register(stack, detectors) if STAGES["register"].applies(header, settings) else None
    channels, psfs, tunings = tune_stack(settings, stack, header, detectors, shifts)
    grid = plan_grid(settings, header, deconvolve=any(psfs))
    if any(psfs):
        grid = grid.for_margins(stack_margins(psf.array for psf in psfs if psf))
    work = chain.Restoration(stack, channels, [tuning.recipe for tuning in tunings], grid, shifts)
    notices = [*header.notices, *settings.unused_channels(names)]
    raw, restored = [], []
    for index in shown:
        channel, psf = channels[index], psfs[index]
        print(printable(f"{names[index]}: {_findings(channel, tunings[index])}"))
        notices += [*channel.detector.notices, *(psf.notices if psf else ())]
        stored = stack[box[0].start, index, box[1].start, box[2], box[3]]
        raw.append(unmasked_photons(channel.detector, stored))
        restored.append(chain.restore_box(work, index, box, in_photons=True)[0, 0])
    for notice in dict.fromkeys(notices):
        print(printable(f"Note: {notice}"))
    return raw, restored, shown


def _index(arguments: Namespace, what: str, length: int) -> int:
    number: int = getattr(arguments, what) or length // 2 + 1
    if number > length:
        raise InputError(f"--{what} is {number}, but the dataset has only {length}.")
    return number - 1


def _crop(stack: Stack, shown: list[int], arguments: Namespace) -> Box:
    frames, _, planes, height, width = stack.shape
    t, z = _index(arguments, "frame", frames), _index(arguments, "plane", planes)
    x, y = arguments.at or _brightest(stack, t, z, shown, arguments.size)
    if not (0 <= x < width and 0 <= y < height):
        raise InputError(f"--at {x} {y} lies outside the image, which is {width} × {height}.")
    rows, columns = _around(y, arguments.size, height), _around(x, arguments.size, width)
    return slice(t, t + 1), slice(z, z + 1), rows, columns


def _brightest(stack: Stack, t: int, z: int, shown: list[int], size: int) -> tuple[int, int]:
    """The X and Y of the crop that holds the most signal, over all channels alike."""
    from scipy.ndimage import uniform_filter

    rows, columns = (_around(n // 2, _SEARCHED_PX, n) for n in stack.shape[-2:])
    block = max(1, size // 16)
    shares = []
    for index in shown:
        plane = np.nan_to_num(stack[t, index, z, rows, columns].astype(np.float32), posinf=0)
        sums = block_sums(plane - plane.min(), block)
        shares.append(sums / (sums.sum() or 1))
    signal = uniform_filter(np.sum(shares, axis=0), size // block, mode="constant")
    y, x = np.unravel_index(signal.argmax(), signal.shape)
    return columns.start + int(x) * block, rows.start + int(y) * block


def _around(centre: int, size: int, length: int) -> slice:
    start = max(0, min(centre - size // 2, length - size))
    return slice(start, min(length, start + size))


def _findings(channel: Channel, tuning: Tuning) -> str:
    detector, recipe, scores = channel.detector, tuning.recipe, tuning.scores
    text = (
        f"gain {detector.gain:.3g}, offset {detector.offset:.5g}; "
        f"method {recipe.method}, binning {recipe.binning}"
    )
    if scores:
        for rival, error in (("raw", scores.raw), ("the best blur", scores.best_blur)):
            if gain := gain_over(error, scores):
                text += f"; {'at least ' * gain.at_least}{gain.db:+.1f} dB over {rival}"
    return text
