"""The three untestable assumptions, and the parameters by which each can fail."""

from dataclasses import dataclass
from typing import Literal

from .base import Parameter


@dataclass(frozen=True)
class Selection:
    """One way of going unobserved, with the propensity and the outcome model that it concerns."""

    gamma: str
    arm: Literal["trial", "control"]
    propensity: str
    outcome: str
    title: str
    patients: str
    sentence: str
    timed_sentence: str

    @property
    def is_dropout(self) -> bool:
        return self.propensity != "ml_m"


SELECTIONS = {
    each.gamma: each
    for each in (
        Selection(
            "gamma_s",
            "control",
            "ml_m",
            "ml_g0",
            "trial participation",
            "trial vs controls",
            "the trial's patients, untreated, would have averaged {} than comparable {}controls",
            "the trial's patients, untreated, would have been event-free for {} than comparable {}controls",
        ),
        Selection(
            "gamma_r0",
            "control",
            "ml_pi0",
            "ml_g0",
            "dropout among controls",
            "control dropouts",
            "the controls who dropped out averaged {} than those who stayed",
            "the censored controls were event-free for {} than comparable controls who were still followed",
        ),
        Selection(
            "gamma_r1",
            "trial",
            "ml_pi1",
            "ml_g1",
            "dropout in the trial",
            "trial dropouts",
            "the trial's dropouts averaged {} than its comparable completers",
            "the trial's censored patients were event-free for {} than comparable ones who were still followed",
        ),
    )
}
GAMMAS = tuple(SELECTIONS)


@dataclass(frozen=True, kw_only=True)
class Departure(Parameter):
    """A parameter that tilts, or else shifts, the outcomes that one selection hides. It can be calibrated."""

    selection: Selection
    tilts: bool


def _departures(letter: str) -> tuple[Departure, ...]:
    return tuple(
        Departure(name.replace("gamma", letter), each.arm, each.patients, selection=each, tilts=letter == "gamma")
        for name, each in SELECTIONS.items()
    )


TILTS, SHIFTS = _departures("gamma"), _departures("delta")
