"""Any design, with registries that drift apart, or a hidden confounder that a negative control shares."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...common.checks import Array, as_list, check_number
from .design import NEGATIVE_CONTROL, Design, Gammas, seen_covariates

_SHARED = 0.5  # the hidden confounder's standard deviation, in residual ones of the outcome


@dataclass(frozen=True)
class BiasedDesign(Design):
    """A design whose external controls are not comparable. Its true effect is unchanged.

    Sizes are in residual standard deviations. They are added to the outcome at every visit, so it must be a
    measurement and no yes/no outcome or time to event.

    Parameters
    ----------
    design : Design
        The design with comparable controls.
    drifts : list of float, optional
        One for each registry, into which the external controls fall at random. It is added to their outcomes.
    confounding : float, optional
        Adds a hidden confounder, by which the external controls fare this much worse, and the column
        ``negative_control``, which shares it. With 0 nothing is biased.
    """

    design: Design
    drifts: Sequence[float] = ()
    confounding: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.design, Design):
            raise TypeError(f"design must be a Design, such as get_design('paper'); got {self.design!r}.")
        object.__setattr__(self, "drifts", tuple(check_number("A drift", each) for each in as_list(self.drifts)))
        if self.confounding is not None:
            check_number("confounding", self.confounding)

    def sample(self, n_obs: int, gammas: Gammas, rng: np.random.Generator) -> pd.DataFrame:
        """Return a trial of `n_obs` patients from the inner design, with the biases added to its outcomes."""
        frame, sd = self.design.sample(n_obs, gammas, rng).copy(), self.design.residual_sd()
        if "event_col" in self.follow_up() or frame["y"].nunique() <= 2:
            raise ValueError(
                "drifts and confounding are added to the outcome, which cannot be yes/no or a time to event."
            )
        external, added = frame["d"].to_numpy() == 0, np.zeros(len(frame))
        if self.confounding is not None:
            added = rng.normal(-self.confounding * external, _SHARED)
            first = frame[seen_covariates(frame, self.design)].select_dtypes("number").iloc[:, :1].sum(axis=1)
            frame[NEGATIVE_CONTROL] = (first - first.mean()) / (first.std() or 1) + added + rng.normal(size=len(frame))
        if self.drifts:
            registry = rng.integers(len(self.drifts), size=len(frame))
            frame["registry"] = np.where(external, [f"Registry {each + 1}" for each in registry], "trial")
            added = added + external * np.array(self.drifts)[registry]
        for name in (*self.earlier_visits(), "y"):
            frame[name] += sd * added
        return frame

    def effect(self, gammas: Gammas) -> float:
        """Return the inner design's true effect at the `gammas`, which must be 0 with a hidden confounder."""
        if self.confounding is not None and any(gammas):
            raise ValueError("With a hidden confounder the tilting model does not hold, so the true gammas must be 0.")
        return self.design.effect(gammas)

    def effects(self, frame: pd.DataFrame, gammas: Gammas) -> Array:
        """Return the inner design's true effect at the covariates of each row of a sampled `frame`."""
        return self.design.effects(frame, gammas)

    def residual_sd(self) -> float:
        """Return the standard deviation of the untreated outcome given the covariates, with the confounder's part."""
        return self.design.residual_sd() * float(np.hypot(1, _SHARED * (self.confounding is not None)))

    def earlier_visits(self) -> list[str]:
        """Return the columns that hold the outcome at earlier visits, in order."""
        return self.design.earlier_visits()

    def follow_up(self) -> dict[str, Any]:
        """Return the further arguments of `DoubleMLECTData`, with the registry's column if registries drift."""
        return self.design.follow_up() | ({"registry_col": "registry"} if self.drifts else {})

    def nuisances(self, frame: pd.DataFrame, gammas: Gammas) -> dict[str, object]:
        """Return the true propensities of a sampled `frame`. The outcome models are unknown once biased."""
        return {
            name: each for name, each in self.design.nuisances(frame, gammas).items() if not name.startswith("ml_g")
        }

    def column(self, covariate: str) -> str:
        """Return the sampled column that holds a `covariate`, which the user knows by another name."""
        return self.design.column(covariate)
