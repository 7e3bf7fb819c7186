"""The parameters by which each untestable assumption can fail."""

from dataclasses import dataclass

from ..arms.selections import SELECTIONS, Selection
from .base import Parameter


@dataclass(frozen=True, kw_only=True)
class Departure(Parameter):
    """A parameter that tilts, or else shifts, the outcomes that one selection hides. It can be calibrated."""

    selection: Selection
    tilts: bool


def _departures(letter: str) -> tuple[Departure, ...]:
    """Return the departure of each selection, named with a `letter`: gamma for tilts, or delta for shifts."""
    return tuple(
        Departure(name.replace("gamma", letter), each.arm, each.patients, selection=each, tilts=letter == "gamma")
        for name, each in SELECTIONS.items()
    )


TILTS, SHIFTS = _departures("gamma"), _departures("delta")
