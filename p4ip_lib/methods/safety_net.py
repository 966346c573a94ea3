"""What the safety net found in a channel, as plain data that a recipe can hold."""

from dataclasses import dataclass
from typing import Literal

Symptom = Literal[
    "slices", "rows", "columns",
    "row_bands", "column_bands", "coarse_waves", "fine_waves", "alternation",
    "pixels", "dark_frames", "sharpening",
]  # fmt: skip
"""Noise that is new in each frame or plane, row or column; five kinds of wave; and the rest."""
FLOOR_AXES: dict[Symptom, int] = {"slices": 0, "rows": 1, "columns": 2}
"""Of depth, Y and X."""
LEAST_SIDE_PX = 24
"""A narrower image has too few frequencies to tell anything by."""

_SLICES = {"T": "frame", "Z": "plane", "": "slice"}
_REPLACED: dict[Symptom, str] = {
    "dark_frames": "frames that had gone dark were filled in from those beside them",
    "pixels": "lone pixels far from their neighbours were replaced from those",
}


@dataclass(frozen=True)
class Fallback:
    """A Gaussian blur of what was recorded, which is mixed into the result."""

    share: float
    """Of the blur, between zero and one."""
    sigma_px: float
    sigma_slices: float
    """Along the net's depth."""


@dataclass(frozen=True)
class SafetyNet:
    """The kinds of noise to filter out. How strong they are is measured in each block."""

    symptoms: tuple[Symptom, ...]
    depth: Literal["T", "Z", ""] = ""
    """The axis along which planes are filtered together, if any."""
    fallback: Fallback | None = None
    """Without one, the result passed its check against a blur, or could not be checked."""

    def __post_init__(self) -> None:
        if self.fallback and not (self.depth and 0 <= self.fallback.share <= 1):
            raise ValueError("a fallback needs a depth of T or Z, and a share from 0 to 1")

    @property
    def axis(self) -> int:
        """That of `depth`, in T, Z, Y, X."""
        return int(self.depth == "Z")

    @property
    def has_spectrum(self) -> bool:
        """Whether any of it is filtered by frequency, and not only replaced."""
        return not set(self.symptoms) <= _REPLACED.keys()

    @property
    def remedies(self) -> list[str]:
        """A clause for each thing that was found, with what is done about it."""
        names = {"slices": _SLICES[self.depth], "rows": "row", "columns": "column"}
        units = [name for symptom, name in names.items() if symptom in self.symptoms]
        found = [f"noise that is new in each {' and each '.join(units)}"] * bool(units)
        if set(self.symptoms) - {*FLOOR_AXES, *_REPLACED, "sharpening"}:
            found.append("waves or bands that are not light")
        clauses = [text for symptom, text in _REPLACED.items() if symptom in self.symptoms]
        if "sharpening" in self.symptoms:
            clauses.append("a sharpening filter that showed in the noise was undone")
        if found:
            clauses.append(f"a Wiener filter took out {', and '.join(found)}")
        return clauses

    @property
    def mixing(self) -> str:
        """A clause on the fallback, if there is one."""
        if not (mix := self.fallback):
            return ""
        unit = _SLICES[self.depth]
        return (
            f"a Gaussian blur (σ = {mix.sigma_px:g} pixels and {mix.sigma_slices:g} {unit}s) was "
            f"mixed in at {mix.share:.0%}, after a check on held-out {unit}s"
        )

    @property
    def notice(self) -> str:
        """What was found and done, for the user."""
        brief = ", and brief events lower and longer" if self.depth == "T" else ""
        cost = f" Detail that looks the same went with it: small spots may be fainter{brief}."
        then = f" After restoring, {self.mixing}." * bool(self.fallback)
        return (
            "The noise does not fit the detector's model. So before restoring, "
            f"{'; '.join(self.remedies)}.{then}{cost * self.has_spectrum} To keep everything, set "
            "detector.safety_net to false."
        )
