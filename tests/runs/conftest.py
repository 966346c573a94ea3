"""A small facility: a folder of acquisitions, on which real runs are started."""

import contextlib
import csv
import os
import signal
import subprocess
import sys
import tarfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr

P4IP = (sys.executable, "-P", "-m", "p4ip_lib")
TIMEOUT_SECONDS = 240

# A user's own prior that holds its job, once two tiles are saved, for as long as `gate` exists.
GATED_PRIOR = """
import os, pathlib, time

HERE = pathlib.Path(__file__).parent

def denoise(image, sigma):
    if len(list(HERE.glob("*/.p4ip/datasets/*/restore_tiles-*/*/*.npy"))) >= 2:
        if (HERE / "gate").exists():
            (HERE / "held").write_text(os.environ.get("SLURM_JOB_ID", "") + "\\n")
        while (HERE / "gate").exists():
            time.sleep(0.05)
    return 0.5 * (image + image.mean())
"""
# Makes Snakemake split even a test's dataset, and holds parts of the result while `gate` exists.
TINY_PARTS = """
import pathlib, sys, time

HERE = pathlib.Path(__file__).parents[1]

if "p4ip_lib.runs.snakemake" in sys.orig_argv:
    from p4ip_lib.runs.request import Request

    Request.part_seconds = {seconds}

if "--serve" in sys.orig_argv and (HERE / "gate").exists():
    from p4ip_lib.stages import stores

    def hold(files):
        if any(HERE.glob("*/tuned")):
            (HERE / "held").write_text("\\n")
            while (HERE / "gate").exists():
                time.sleep(0.05)

    stores.sync_files = hold
"""


@dataclass
class Facility:
    folder: Path
    """The working folder of every run."""
    checkout: Path
    raw: Path
    out: Path

    def acquire(self, name, shape=(48, 56), axes="YX", seed=0):
        """Write a TIFF of Poisson counts, and return them."""
        rows, columns = np.indices(shape[-2:])
        scene = 0.5 + 3 * np.sin(rows / 7) ** 2 * np.cos(columns / 5) ** 2
        counts = np.random.default_rng(seed).poisson(np.broadcast_to(scene, shape)).astype("u2")
        (self.raw / name).parent.mkdir(parents=True, exist_ok=True)
        with (self.raw / name).open("wb") as file:
            tifffile.imwrite(file, counts, imagej=True, metadata={"axes": axes})
        return counts

    def command(self, *settings, cores=1, extra=()):
        """`p4ip run`. Each setting is KEY=VALUE, or an option that starts with a dash."""
        words = [w for each in settings for w in ([each] if each[0] == "-" else ["--set", each])]
        words += ["--cores", str(cores)] if cores else []
        return [*P4IP, "run", str(self.raw), str(self.out), *words, "--", *map(str, extra)]

    def execute(self, command, code=0, **options):
        """Run a command to its end, check its exit code, and return all that it printed."""
        result = subprocess.run(
            command,
            cwd=self.folder,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=TIMEOUT_SECONDS,
            check=False,
            **options,
        )
        logs = "".join(log.read_text() for log in self.out.glob(".p4ip/runs/*/*/*.log"))
        assert result.returncode == code, result.stdout + logs
        return result.stdout

    def run(self, *settings, code=0, cores=1, extra=(), **options):
        command = self.command("restore.effort=fast", *settings, cores=cores, extra=extra)
        return self.execute(command, code, **options)

    def snakemake(self, *config, code=0, extra=()):
        """Plain Snakemake on the checkout's Snakefile."""
        command = [sys.executable, "-m", "snakemake", "-s", self.checkout / "Snakefile", *extra]
        paths = [f"input={self.raw}", f"output={self.out}"]
        return self.execute([*command, "--cores", "2", "--config", *paths, *config], code)

    def gated(self, *settings):
        """Settings for a run that `held` can stop among its tiles."""
        (self.folder / "gated.py").write_text(GATED_PRIOR)
        method = ("restore.method=p4ip", "restore.priors=[gated:denoise]", "restore.iterations=2")
        return (*method, "tiles.size=24", "binning.factor=1", *settings)

    def split_finely(self, monkeypatch, seconds):
        """Give a job of its own to every part of a stage that is expected to take `seconds`."""
        (self.folder / "site").mkdir()
        (self.folder / "site" / "sitecustomize.py").write_text(TINY_PARTS.format(seconds=seconds))
        monkeypatch.setenv("PYTHONPATH", str(self.folder / "site"))

    @contextlib.contextmanager
    def held(self, *settings, **options) -> Iterator[subprocess.Popen]:
        """Start a run of `gated` settings, and hold it until `release` is called."""
        (self.folder / "gate").touch()
        (self.folder / "held").unlink(missing_ok=True)
        with subprocess.Popen(
            self.command("restore.effort=fast", *settings, **options),
            cwd=self.folder,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            start_new_session=True,
        ) as run:
            try:
                held = self.folder / "held"
                self.wait_for(
                    lambda: run.poll() is not None or (held.exists() and held.read_text())
                )
                assert run.poll() is None, run.communicate()[0]
                yield run
            finally:
                self.release()
                with contextlib.suppress(ProcessLookupError):
                    os.killpg(run.pid, signal.SIGKILL)

    def release(self):
        (self.folder / "gate").unlink(missing_ok=True)

    @staticmethod
    def wait_for(condition):
        deadline = time.monotonic() + TIMEOUT_SECONDS
        while not condition():
            assert time.monotonic() < deadline
            time.sleep(0.05)

    def rows(self):
        with (self.out / "summary.tsv").open(encoding="utf-8", newline="") as file:
            return {row["dataset"]: row for row in csv.DictReader(file, delimiter="\t")}

    def statuses(self):
        return {name: row["status"] for name, row in self.rows().items()}

    def store(self, dataset, folder="restored"):
        return zarr.open_group(self.out / folder / f"{dataset}.ome.zarr", mode="r")

    def restored(self, dataset):
        return self.store(dataset)["0"][...]

    def jobs(self):
        """The jobs that the latest run with any work finished."""
        return sorted(path.stem for path in self.out.glob(".p4ip/runs/*/*/*.done"))

    def stages(self):
        return {job.partition("-")[0] for job in self.jobs()}

    def tiles(self):
        """Each saved tile, with the time when it was written."""
        paths = self.out.glob(".p4ip/datasets/*/restore_tiles-*/*/*.npy")
        return {path: path.stat().st_mtime_ns for path in paths}

    def stored_bytes(self):
        """The content of every file of every store."""
        paths = (path for path in self.out.glob("*/*.ome.zarr/**/*") if path.is_file())
        return {path.relative_to(self.out): path.read_bytes() for path in paths}

    def published(self):
        """Every file that users see, with the time when it was written."""
        paths = (path for path in self.out.rglob("*") if ".p4ip" not in path.parts)
        return {path: path.stat().st_mtime_ns for path in paths if path.is_file()}


@pytest.fixture
def facility(tmp_path, checkout):
    """Every folder's name holds what shells, format strings and wildcards trip over."""
    folder = tmp_path / """lab's "5 µm" {a} $HOME"""
    (folder / "raw {data}").mkdir(parents=True)
    return Facility(folder, checkout, folder / "raw {data}", folder / "it's {out} $x")


@pytest.fixture
def upgraded(facility, checkout):
    """A facility whose output folder release 0.1.0 made."""
    with tarfile.open(checkout / "tests" / "release" / "0.1.0.tar.xz") as archive:
        archive.extractall(facility.folder, filter="data")
    facility.raw, facility.out = facility.folder / "raw", facility.folder / "out"
    return facility
