"""Rule `error_map`: join the tiles' standard errors into `error/`."""

from dataclasses import replace

from p4ip_lib import __version__
from p4ip_lib.arrays import Box, Floats
from p4ip_lib.restoration.block import ERROR
from p4ip_lib.restoration.chain import finish_error
from p4ip_lib.stages import product
from p4ip_lib.stages.ingest import load_raw
from p4ip_lib.stages.restore_tiles import tile_loader
from p4ip_lib.stages.stores import content_for, publish_store
from p4ip_lib.stages.tune import load_restoration
from p4ip_lib.state.jobs import Job
from p4ip_lib.state.ledger import Record
from p4ip_lib.state.task import Task


def run(task: Task, job: Job) -> Record:
    work, units = load_restoration(task), task.settings.export.units

    def produce(index: int, box: Box) -> Floats:
        load = tile_loader(task, index, ERROR)
        return finish_error(work, index, box, load, in_photons=units == "photons")

    header = replace(
        task.header, dtype="float32", bit_depth=None, photon_counting=False, offset=None
    )
    about = {"version": __version__, "units": units, "quantity": "standard error"}
    content, provenance = content_for(task, header, produce), load_raw(task).provenance | about
    publish_store(task, job, product(task.ledger, "error_map"), content, lambda: provenance)
    return {}
