"""What the safety net found in a channel, as plain data that a recipe can hold."""

from dataclasses import dataclass
from typing import Literal

Symptom = Literal[
    "slices", "rows", "columns",
    "row_bands", "column_bands", "coarse_waves", "fine_waves", "alternation",
    "pixels", "dark_frames",
]  # fmt: skip
"""Noise that is new in each frame or plane, row or column; five kinds of wave; and outliers."""
FLOOR_AXES: dict[Symptom, int] = {"slices": 0, "rows": 1, "columns": 2}
"""Of depth, Y and X."""
LEAST_SIDE_PX = 24
"""A narrower image has too few frequencies to tell anything by."""

_SLICES = {"T": "frame", "Z": "plane", "": "slice"}


@dataclass(frozen=True)
class SafetyNet:
    """The kinds of noise to filter out. How strong they are is measured in each block."""

    symptoms: tuple[Symptom, ...]
    depth: Literal["T", "Z", ""] = ""
    """The axis along which planes are filtered together, if any."""

    @property
    def notice(self) -> str:
        """What was found and done, for the user."""
        names = {"slices": _SLICES[self.depth], "rows": "row", "columns": "column"}
        units = [name for symptom, name in names.items() if symptom in self.symptoms]
        found = [f"noise that is new in each {' and each '.join(units)}"] * bool(units)
        found += ["waves or bands that are not light"] * bool(
            set(self.symptoms) - {*FLOOR_AXES, "pixels", "dark_frames"}
        )
        found += ["lone pixels far from their neighbours"] * ("pixels" in self.symptoms)
        found += ["dark frames, now filled in from those beside them"] * (
            "dark_frames" in self.symptoms
        )
        brief = ", and brief events lower and longer" if self.depth == "T" else ""
        return (
            "The noise does not fit the detector's model. "
            f"The image also holds {'; '.join(found)}. "
            "That was filtered out before restoring, together with any detail that looks like it. "
            f"Small spots may be fainter than they were{brief}. To keep everything, set "
            "detector.safety_net to false."
        )
