"""The formats that p4ip reads. A new one is a module here and a line in `FORMATS`.

A module offers `read(path, options, closing) -> Contents`. It reads headers only, hands what must
stay open to `closing`, and is imported when the first file of its kind is met.
"""

import shlex
import sys
from dataclasses import dataclass
from importlib import import_module
from types import ModuleType

from p4ip_lib.errors import InputError
from p4ip_lib.io.formats.unsuitable import LOSSY, WITHOUT_READER


class MissingReaderError(InputError):
    """The file may be sound, but the library for its format is not installed."""

    @classmethod
    def of(cls, what: str, requirement: str) -> "MissingReaderError":
        command = shlex.join([sys.executable, "-m", "pip", "install", requirement])
        return cls(f"Reading {what} needs a package that is missing. Install it with: {command}")


@dataclass(frozen=True)
class Format:
    name: str
    module: str
    endings: tuple[str, ...]
    """In lower case. The first format with an ending that fits takes the file."""
    requirement: str = ""
    """What to install, for a library that only the extra `all` brings."""
    streams: bool = False
    """Whether the module also offers `read_stream`, and so can read from a zip archive."""
    random_access: bool = True
    """Whether every such file lets a part be read without decoding all that lies before it."""

    def reader(self) -> ModuleType:
        try:
            return import_module(f"{__name__}.{self.module}")
        except ImportError as error:
            needed = self.requirement or str(error.name)
            raise MissingReaderError.of(f"{self.name} files", needed) from error


OME_ZARR = Format("OME-Zarr", "ome_zarr", (".zarr", ".zarr.zip", ".ozx"))
FORMATS = (
    OME_ZARR,
    Format("TIFF", "tiff_sets", (".tif", ".tiff", ".btf", ".tf2", ".tf8", ".lsm", ".stk")),
    Format("MetaMorph", "tiff_sets.metamorph", (".nd",)),
    Format("OME-XML", "companion", (".companion.ome", ".ome.xml")),
    Format("NDTiff", "ndtiff", ("ndtiff.index",)),
    Format("NumPy", "npy", (".npy",)),
    Format("PNG", "png", (".png",), random_access=False),
    Format("CZI", "czi", (".czi",), "czifile<2020"),
    Format("ND2", "nd2", (".nd2",), "nd2"),
    Format("LIF", "lif", (".lif", ".lof"), "liffile"),
    Format("MRC", "mrc", (".mrc", ".mrcs", ".map", ".rec", ".st", ".mrc.gz", ".map.gz"), "mrcfile"),
    Format("HDF5", "hdf5", (".h5", ".hdf5", ".hdf", ".he5", ".nxs", ".nx5", ".nx"), "h5py"),
    Format("PTU", "ptu", (".ptu",), "ptufile", streams=True, random_access=False),
    Format("SDT", "sdt", (".sdt",), "sdtfile", streams=True, random_access=False),
    Format("Imaris", "imaris", (".ims",)),
    Format("Olympus OIB or OIF", "olympus.oif", (".oib", ".oif"), "oiffile"),
    Format("Olympus OIR", "olympus.oir", (".oir",)),
    Format("DeltaVision", "deltavision", (".dv", ".r3d", ".d3d"), "mrc"),
    Format("ICS", "ics", (".ics", ".ids", ".ids.gz"), random_access=False),
    Format("Imspector", "imspector", (".msr", ".obf"), "obffile", random_access=False),
    Format("Andor SIF", "sif", (".sif",), "sif_parser"),
    Format("Princeton SPE", "spe", (".spe",)),
    Format("FITS", "fits", (".fits", ".fit", ".fts", ".fz"), "astropy"),
    Format("zip", "zipped", (".zip",), random_access=False),
    Format("unsuitable", "unsuitable", LOSSY + WITHOUT_READER),
)
# Its name is too common to go by, so this leader is opened only when one of its planes asks.
SEPARATE_PLANES = Format("Micro-Manager", "micromanager_planes", ("metadata.txt",))


def format_of(name: str) -> Format | None:
    """The format that a file's name announces, if any."""
    lowered = name.lower()
    return next((known for known in FORMATS if lowered.endswith(known.endings)), None)


def has_random_access(name: str) -> bool:
    """Whether several jobs can each read their own part of a source at little extra cost."""
    known = format_of(name)
    return not name.lower().endswith(".gz") and (known is None or known.random_access)
