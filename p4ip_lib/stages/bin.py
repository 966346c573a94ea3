"""Rule `bin`: sum photons in blocks, where the settings give a factor.

A factor that tuning chooses is not known when jobs are planned; tiles then bin as they read.
The store holds two channels for each of the dataset's: its photons, and their exposure.
"""

from collections.abc import Callable

import numpy as np

from p4ip_lib.arrays import Box, Floats
from p4ip_lib.io.header import ChannelInfo, Header
from p4ip_lib.io.store import open_store
from p4ip_lib.io.store.writing import Content
from p4ip_lib.photons.binning import binned_shape
from p4ip_lib.photons.counts import Counts
from p4ip_lib.restoration.channel import read_counts
from p4ip_lib.stages.ingest import load_raw
from p4ip_lib.stages.stores import publish_store
from p4ip_lib.stages.tune import load_channels
from p4ip_lib.state.jobs import Job
from p4ip_lib.state.ledger import Record
from p4ip_lib.state.task import Task

_STRIP_PX = 512
"""Input rows read at a time, so that memory does not grow with the factor."""


def run(task: Task, job: Job) -> Record:
    stack, channels, factor = (
        load_raw(task).stack,
        load_channels(task),
        task.settings.binning.factor,
    )
    assert factor != "auto"

    def produce(number: int, box: Box) -> Floats:
        index, wants_exposure = divmod(number, 2)
        rows, step = box[2], max(1, _STRIP_PX // factor)
        strips = []
        for top in range(rows.start, rows.stop, step):
            strip = (*box[:2], slice(top, min(top + step, rows.stop)), box[3])
            counts = read_counts(stack, index, channels[index], strip, factor)
            strips.append(counts.exposure if wants_exposure else counts.values)
        return np.concatenate(strips, axis=2)

    frames, count, *rest = binned_shape(task.header.shape, factor)
    labels = (ChannelInfo("photons"), ChannelInfo("exposure")) * count
    header = Header(shape=(frames, 2 * count, *rest), dtype="float32", channels=labels)
    publish_store(task, job, task.ledger.arrays("bin"), Content(header, produce, sharded=True))
    return {"factor": factor}


def binned_reader(task: Task, index: int) -> Callable[[Box], Counts]:
    """A function that reads a box of blocks of one channel."""
    stack = open_store(task.ledger.arrays("bin")).stack
    return lambda box: Counts(*(stack[box[0], 2 * index + part, *box[1:]] for part in (0, 1)))
