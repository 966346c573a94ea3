"""Rule `register`: find how far each frame of a movie has moved."""

import numpy as np

from p4ip_lib.arrays import Floats
from p4ip_lib.detector import Detector
from p4ip_lib.restoration.registration import join_windows, match_windows, register
from p4ip_lib.stages import product
from p4ip_lib.stages.calibrate import load_calibrations
from p4ip_lib.stages.ingest import load_raw
from p4ip_lib.state.atomic import write_text, writing
from p4ip_lib.state.jobs import Job, part_names
from p4ip_lib.state.ledger import Record
from p4ip_lib.state.task import Task


def run(task: Task, job: Job) -> Record:
    if job.part:
        found = match_windows(load_raw(task).stack, _detectors(task), job.part.of)
        task.ensure_current()
        with writing(task.folder / f"{job.name}.npz") as file:
            np.savez(file, **{str(start): own for start, own in found.items()})  # type: ignore[arg-type]
        return {}
    shifts = find_shifts(task)
    columns = {"dy_px": 1, "dx_px": 2} | ({"dz_px": 0} if task.header.shape[2] > 1 else {})
    rows = [
        (str(frame), *(f"{shift[axis]:.3f}" for axis in columns.values()))
        for frame, shift in enumerate(shifts)
    ]
    task.ensure_current()
    table = "".join("\t".join(row) + "\n" for row in [("frame", *columns), *rows])
    write_text(product(task.ledger, "register"), table)
    return {"shifts": shifts.tolist()}


def find_shifts(task: Task) -> Floats:
    """Register the dataset's raw store, or join what this run's parts have found."""
    parts = part_names(task.folder, "register")
    if not parts:
        return register(load_raw(task).stack, _detectors(task))
    found: dict[int, Floats] = {}
    for name in parts:
        with np.load(task.folder / f"{name}.npz") as saved:
            found |= {int(start): own for start, own in saved.items()}
    return join_windows(found, task.header.shape[0])


def _detectors(task: Task) -> list[Detector]:
    return [found.detector for found in load_calibrations(task)]


def load_shifts(task: Task) -> Floats | None:
    """Each frame's shift along Z, Y and X, as `run` found it; `None` if it did not run."""
    if "register" not in task.keys:
        return None
    return np.array(task.ledger.read("register")["shifts"], np.float32)
