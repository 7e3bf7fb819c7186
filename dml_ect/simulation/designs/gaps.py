"""Any design, with gaps in its covariates."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd
from scipy.special import expit

from ...cohort.standard import standardised
from ...common.checks import Array, as_list, check_name, check_number
from .design import Design, Gammas, intercept, seen_covariates

Cause = Literal["random", "covariates", "outcome"]
Source = Literal["both", "trial", "control"]


@dataclass(frozen=True)
class GapDesign(Design):
    """A design whose covariates are missing at random. Its patients and its true effect are unchanged.

    Parameters
    ----------
    design : Design
        The design with complete covariates.
    covariates : str or list of str, optional
        Those that get gaps, each independently of the others. By default the first.
    by : {"random", "covariates", "outcome"}, default "random"
        What the chance of a gap rises with: nothing, the sum of the numeric covariates that stay complete, or the
        latest outcome seen. For a time to event, that is how early the event came.
    share : float, default 0.3
        The expected share of each source's patients who lack each covariate.
    source : {"both", "trial", "control"}, default "both"
        Who has gaps. Concurrent controls belong to the trial.
    strength : float, default 1
        The log odds ratio of a gap, for each standard deviation of its cause.
    """

    design: Design
    covariates: str | Sequence[str] = ()
    by: Cause = "random"
    share: float = 0.3
    source: Source = "both"
    strength: float = 1.0

    def __post_init__(self) -> None:
        if not isinstance(self.design, Design):
            raise TypeError(f"design must be a Design, such as get_design('paper'); got {self.design!r}.")
        check_name("cause of gaps", self.by, get_args(Cause))
        check_name("source of gaps", self.source, get_args(Source))
        check_number("strength", self.strength)
        if not 0 <= check_number("share", self.share) < 1:
            raise ValueError(f"share must be a proportion below 1; got {self.share}.")

    def _cause(self, frame: pd.DataFrame, complete: list[str]) -> Array:
        """Return for each patient the score on which the chance of a gap depends."""
        if self.by == "random":
            return np.zeros(len(frame))
        if self.by == "covariates":
            numbers = frame[complete].select_dtypes("number")
            if numbers.empty:
                raise ValueError("Gaps by covariates need a numeric covariate that stays complete.")
            return standardised(numbers.to_numpy(float)).sum(axis=0)
        follow_up = self.follow_up()
        event = follow_up.get("event_col")
        if event:
            return np.maximum(1 - frame["y"].to_numpy(float) / follow_up["horizon"], 0) * (frame[event] == 1).to_numpy()
        return frame[[*self.earlier_visits(), "y"]].ffill(axis=1)["y"].to_numpy(float)

    def sample(self, n_obs: int, gammas: Gammas, rng: np.random.Generator) -> pd.DataFrame:
        """Return a trial of `n_obs` patients from the inner design, with some covariates' values removed."""
        frame = self.design.sample(n_obs, gammas, rng).copy()
        seen = seen_covariates(frame, self)
        names = as_list(self.covariates) or seen[:1]
        for name in names:
            check_name("covariate to get gaps", name, seen)
        cause, external = self._cause(frame, [name for name in seen if name not in names]), frame["d"].to_numpy() == 0
        chance = np.zeros(len(frame))
        for source, rows in {"trial": ~external, "control": external}.items():
            if self.source in ("both", source) and rows.any():
                log_odds = self.strength * standardised(cause[rows, None])[0]
                chance[rows] = expit(intercept(log_odds, self.share, None) + log_odds)
        return frame.assign(**{name: frame[name].mask(rng.random(len(frame)) < chance) for name in names})

    def effect(self, gammas: Gammas) -> float:
        """Return the inner design's true effect at the `gammas`."""
        return self.design.effect(gammas)

    def residual_sd(self) -> float:
        """Return the inner design's standard deviation of the untreated outcome given the covariates."""
        return self.design.residual_sd()

    def earlier_visits(self) -> list[str]:
        """Return the columns that hold the outcome at earlier visits, in order."""
        return self.design.earlier_visits()

    def follow_up(self) -> dict[str, Any]:
        """Return the inner design's further arguments of `DoubleMLECTData`."""
        return self.design.follow_up()

    def nuisances(self, frame: pd.DataFrame, gammas: Gammas) -> dict[str, object]:
        """Return the inner design's true nuisances for a sampled `frame`, by the learner's name."""
        return self.design.nuisances(frame, gammas)

    def effects(self, frame: pd.DataFrame, gammas: Gammas) -> Array:
        """Return the inner design's true effect at the covariates of each row of a sampled `frame`."""
        return self.design.effects(frame, gammas)

    def column(self, covariate: str) -> str:
        """Return the sampled column that holds a `covariate`, which the user knows by another name."""
        return self.design.column(covariate)
