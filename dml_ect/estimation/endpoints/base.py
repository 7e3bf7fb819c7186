"""What the later stages ask of an endpoint. The answers here are those for one visit."""

from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd

from ...cohort.survival import Survival
from ...common.checks import Array
from ...common.words import Words
from ..arms.selections import Selection
from ..nuisances.fits import CrossFit
from ..nuisances.models import Models
from ..nuisances.plan import ROLES
from ..nuisances.problems import Problem
from .residual_sd import linear_sd
from .words import visit_words


class Blinding(NamedTuple):
    """What the blind check may use and show of an endpoint.

    Attributes
    ----------
    used : str
        The sentence on what it used of the outcome.
    counts : tuple of str
        The columns of the patients' counts that it may show.
    weighted : str
        The word for the patients whom its weights are for.
    learners : tuple of str
        The model's arguments whose learners it fits.
    difference : str
        Any text on how its weights differ from those of the analysis.
    """

    used: str = "Only whether it is present was used."
    counts: tuple[str, ...] = ("completed", "dropped_out", "total")
    weighted: str = "completers"
    learners: tuple[str, ...] = ("ml_m", "ml_pi")
    difference: str = ""


class Endpoint(Models):
    """A kind of follow-up: its models, and all that differs about it afterwards. Its `Arms` give the scores' terms.

    `readings` labels the endpoint's own measures of a shift, which `read_shift` gives. `jump_shares_tilt` says that
    under jump to reference the trial's dropouts share the controls' tilt, so that it does not show in the estimate.
    """

    blinding: ClassVar[Blinding] = Blinding()
    readings: ClassVar[dict[str, str]] = {}
    jump_shares_tilt: ClassVar[bool] = False
    horizon: float | None = None
    unit: str | None = None
    causes: tuple[str, ...] = ()

    @property
    def words(self) -> Words:
        """The words that reports and plots use for this follow-up and this kind of controls."""
        return visit_words(self.patients)

    def written(self, size: str) -> str:
        """Return a size with its unit."""
        return f"{size} {self.words.unit}" if self.words.unit else size

    def title(self, learner: str) -> str:
        """Return the name for people of the model that a `learner`, such as "ml_g0", fits."""
        return ROLES[learner].title

    @property
    def visits(self) -> list[str]:
        """The names of all the visits, if any were named; the final one is last."""
        return [] if self.patients.outcome.follow_up is None else self.patients.outcome.follow_up.names

    @property
    def strategies(self) -> tuple[str, ...]:
        """The reference-based scores that differ from jump to reference."""
        return ()

    @property
    def possible_strategies(self) -> tuple[str, ...]:
        """Those of the `strategies` that the arms' visits allow."""
        return ()

    @property
    def later_benchmarks(self) -> list[str]:
        """What can be a benchmark for dropout, beside the covariates."""
        return []

    @property
    def statuses(self) -> list[Array]:
        """Who has each of the `words`' final statuses, of which the last is dropping out."""
        return [self.patients.outcome.completed, ~self.patients.outcome.completed]

    def pattern(self) -> dict[str, Array]:
        """Return who dropped out and who completed, each as a mask under its label in a table."""
        return {"Last seen at baseline": ~self.patients.outcome.completed, "Completed": self.patients.outcome.completed}

    @property
    def entry(self) -> pd.DataFrame:
        """A row for each group with delayed entry."""
        return pd.DataFrame()

    def none_entered(self, covariates: list[str]) -> Array:
        """Tell, by patient and stretch of time, whether no control who shares one of their categories has entered."""
        return np.zeros((1, 1), dtype=bool)

    def timeline(self, refusal: str) -> Survival:
        """Return the times to event, or raise the `refusal` if the outcome is none."""
        raise ValueError(refusal)

    def landmarks(self, stated: list[float]) -> Array:
        """Return the times at which a report tabulates survival. Here there are none, and `stated` ones are refused."""
        if stated:
            raise ValueError("landmarks are for a time to event, and this outcome is none.")
        return np.empty(0)

    def selection(self, learner: str) -> tuple[Problem, list[str]]:
        """Return the problem that calibrates a propensity's gamma, and the names of its `extra` benchmarks."""
        return self.problems[learner], []

    def residual_sd(self, fit: CrossFit, name: str) -> tuple[float, bool]:
        """Return the spread about the outcome model of this `name`, and whether that is only the plain spread."""
        return linear_sd(fit, name)

    def sigma(self, fit: CrossFit, selection: Selection) -> float:
        """Return the residual spread of the outcomes that a selection hides."""
        return self.residual_sd(fit, selection.outcome)[0]

    def read_shift(self, fit: CrossFit, selection: Selection, shift: float) -> dict[str, float]:
        """Return the `readings` of a shift in the mean of the outcomes that a selection hides."""
        return {}
