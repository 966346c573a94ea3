"""Tuning in parts: each channel's recipe is one piece of work, and its score another.

Threads gain little here, since the crops are so small that the time goes to the interpreter.
"""

from collections.abc import Sequence
from dataclasses import asdict, replace

from pydantic import TypeAdapter

from p4ip_lib.arrays import Floats, Stack
from p4ip_lib.methods.recipe import Tuning
from p4ip_lib.restoration.channel import Channel
from p4ip_lib.restoration.tuning import score_channel, tune_channel
from p4ip_lib.state.atomic import read_json, write_json
from p4ip_lib.state.jobs import Job, part_names
from p4ip_lib.state.task import Task, known_options

_PIECES = TypeAdapter(list[Tuning | None])


def do_part(
    task: Task, job: Job, stack: Stack, channels: Sequence[Channel], shifts: Floats | None
) -> None:
    assert job.part is not None
    options, found = known_options(task.settings, task.header), []
    for index, is_score in (divmod(piece, 2) for piece in job.part.of(2 * len(channels))):
        if is_score:
            tuning = score_channel(stack, channels, index, options, shifts)
        else:
            tuning = tune_channel(
                stack, channels, index, options, None, True, shifts, scored_apart=True
            )
        found.append(tuning and asdict(tuning))
    task.ensure_current()
    write_json(task.folder / f"{job.name}.json", found)


def joined(task: Task) -> list[Tuning]:
    """Each channel's tuning from this run's parts, or nothing if it had none."""
    names = part_names(task.folder, "tune")
    saved = [piece for name in names for piece in read_json(task.folder / f"{name}.json")]
    pieces, tunings = _PIECES.validate_python(saved), []
    for chosen, scored in zip(pieces[::2], pieces[1::2], strict=True):
        assert chosen is not None
        tunings.append(replace(scored, recipe=chosen.recipe) if scored else chosen)
    return tunings
