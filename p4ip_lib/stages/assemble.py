"""Rule `assemble`: upsample and join the tiles into `restored/`, with pyramid and provenance."""

from dataclasses import asdict, replace
from functools import partial
from threading import Lock
from typing import Any

import numpy as np

from p4ip_lib import __version__
from p4ip_lib.arrays import Box, Floats
from p4ip_lib.restoration.chain import finish
from p4ip_lib.stages import STAGES, product
from p4ip_lib.stages.ingest import load_raw
from p4ip_lib.stages.restore_tiles import instruction_sets, load_misfits, tile_loader
from p4ip_lib.stages.stores import content_for, publish_store
from p4ip_lib.stages.tune import load_channels, load_restoration, load_tunings
from p4ip_lib.state.atomic import remove
from p4ip_lib.state.jobs import Job
from p4ip_lib.state.ledger import Record
from p4ip_lib.state.task import Task

_FLUX = ("photons_in", "photons_out", "valid_pixels")


def run(task: Task, job: Job) -> Record:
    work, in_photons = load_restoration(task), task.settings.export.units == "photons"
    flux, adding = np.zeros((len(work.channels), len(_FLUX))), Lock()

    def tally(index: int, measured: Floats, restored: Floats) -> None:
        valid = ~np.isnan(measured)
        sums = [each.sum(where=valid, dtype=np.float64) for each in (measured, restored)]
        with adding:
            flux[index] += [*sums, np.count_nonzero(valid)]

    def produce(index: int, box: Box) -> Floats:
        load = tile_loader(task, index)
        return finish(work, index, box, load, in_photons=in_photons, tally=partial(tally, index))

    header = replace(task.header, dtype="float32", bit_depth=None, photon_counting=False)
    if in_photons:
        header = replace(header, offset=None)
    content = replace(content_for(task, header, produce), tally=flux)
    publish_store(task, job, product(task.ledger, "assemble"), content, partial(_provenance, task))
    if job.part:
        return {}
    remove(task.paths.outdated(task.name))
    return {
        "dataset": task.name,
        "source": task.dataset.source,
        "stamp": list(task.dataset.files[0]),
        "place": asdict(task.header.place),
        "flux": [dict(zip(_FLUX, sums, strict=True)) for sums in flux.tolist()],
        "misfits": [list(map(asdict, load_misfits(task, index))) for index in range(len(flux))],
        "version": __version__,
        "stages": {name: stage.version for name, stage in STAGES.items()},
    }


def _provenance(task: Task) -> dict[str, Any]:
    """Free of times and machine names, so that the same input gives the same store."""
    described = ("kind", "gain", "offset", "read_noise", "saturation", "dead_time", "confidence")
    psfs = task.ledger.read("tune")["psfs"]
    channels = [
        {
            "detector": {key: getattr(channel.detector, key) for key in described},
            "psf": psf and psf["description"],
            "recipe": asdict(tuning.recipe),
            "held_out_error": tuning.scores and asdict(tuning.scores),
        }
        for channel, tuning, psf in zip(load_channels(task), load_tunings(task), psfs, strict=True)
    ]
    return {
        **load_raw(task).provenance,
        "version": __version__,
        "settings": task.settings_used(),
        "units": task.settings.export.units,
        "instruction_set": ", ".join(instruction_sets(task)),
        "channels": channels,
    }
