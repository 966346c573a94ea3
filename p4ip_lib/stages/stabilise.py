"""Rule `stabilise`: write a restored movie with its motion undone."""

import numpy as np

from p4ip_lib.arrays import Box, Floats
from p4ip_lib.io.store import open_store
from p4ip_lib.restoration.registration.stabilising import held_still
from p4ip_lib.stages import product
from p4ip_lib.stages.register import find_shifts, load_shifts
from p4ip_lib.stages.stores import content_for, publish_store
from p4ip_lib.state.jobs import Job
from p4ip_lib.state.ledger import Record
from p4ip_lib.state.task import Task


def run(task: Task, job: Job) -> Record:
    restored, recorded = open_store(product(task.ledger, "assemble")), load_shifts(task)
    # A result of the first release was made without the stage `register`.
    shifts = find_shifts(task) if recorded is None else recorded

    def produce(index: int, box: Box) -> Floats:
        frames = range(box[0].start, box[0].stop)
        return np.array([held_still(restored.stack, t, index, shifts[t], box[1:]) for t in frames])

    content = content_for(task, restored.header, produce)
    provenance = {**restored.provenance, "stabilised": True}
    publish_store(task, job, product(task.ledger, "stabilise"), content, lambda: provenance)
    return {}
