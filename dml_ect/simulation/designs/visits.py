"""A trial with several visits, whose patients leave according to their latest outcome."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit

from ...common.checks import Array, check_int, check_number
from ...ingest.roles import MOST_VISITS
from .design import (
    Design,
    Gammas,
    against_external,
    check_concurrent,
    check_shares,
    concurrent_role,
    features_of,
    intercept,
    on_values,
    randomise,
    short_repr,
    tilted_draws,
    typical_features,
)


@dataclass(frozen=True)
class Law:
    """An outcome given its index: the chances of some `values`, or a `quantile` function that those approximate."""

    values: tuple[float, ...]
    chances: Callable[[Array, Array], Array]
    quantile: Callable[[Array, Array], Array] | None = None

    def probabilities(self, index: Array) -> Array:
        """Return the chance of each of the `values`, along a new last axis, at each `index`."""
        chances = self.chances(np.array(self.values), index[..., None])
        return chances / chances.sum(axis=-1, keepdims=True)

    def draw(self, index: Array, u: Array) -> Array:
        """Return an outcome at each `index`, from uniform draws `u`."""
        if self.quantile is not None:
            return self.quantile(u, index)
        below = self.probabilities(index).cumsum(axis=-1)[:, :-1] < u[:, None]
        return np.array(self.values, dtype=float)[below.sum(axis=1)]


@dataclass(frozen=True)
class VisitDesign(Design):
    """Each visit's outcome follows from the one before, and so does leaving.

    The gammas tilt only what no one sees, so they change the true effect and no data but those of
    any concurrent controls. `index` and `dropout_index`
    take the features, the previous outcome (0 at baseline) and whether the patient is treated. The other fields are as
    in `SelectionDesign`.
    """

    n_covariates: int
    covariates: Callable[[Array], Array]
    features: Callable[[Array], Array]
    law: Law
    index: Callable[[Array, Array, bool], Array]
    selection_index: Callable[[Array], Array]
    dropout_index: Callable[[Array, Array, bool], Array]
    n_visits: int = 3
    added_effect: float = 0.0
    trial_share: float = 0.4
    dropout: float = 0.3
    separation: float = 1.0
    names: tuple[str, ...] = ()
    concurrent: float = 0.0

    def __post_init__(self) -> None:
        check_int("n_visits", self.n_visits, 1, MOST_VISITS)
        for name in ("added_effect", "separation"):
            check_number(name, getattr(self, name))
        check_shares(self.trial_share, self.dropout)
        check_concurrent(self.concurrent)

    def __repr__(self) -> str:
        return short_repr(self)

    def follow_up(self) -> dict[str, Any]:
        """Return the argument of `DoubleMLECTData` that names any concurrent controls."""
        return concurrent_role(self.concurrent)

    def _untreated(self, z: Array, rng: np.random.Generator) -> Array:
        """Return every visit's outcome without treatment, one row a patient."""
        visits = [np.zeros(len(z))]
        for _ in range(self.n_visits):
            visits.append(self.law.draw(self.next_index(z, visits[-1], False), rng.random(len(z)).clip(1e-12)))
        return np.column_stack(visits[1:])

    def earlier_visits(self) -> list[str]:
        """Return the columns that hold the outcome at earlier visits, in order."""
        return [f"y{visit}" for visit in range(1, self.n_visits)]

    def next_index(self, z: Array, previous: Array, treated: bool) -> Array:
        """Return the index of the next outcome, to which treatment adds `added_effect` at every visit."""
        return self.index(z, previous, treated) + self.added_effect * treated

    @cached_property
    def _intercepts(self) -> tuple[float, dict[bool, float]]:
        """The intercepts of joining and of leaving, which travel with the design to a worker."""
        return _population(self).joining, _population(self).leaving

    def sample(self, n_obs: int, gammas: Gammas, rng: np.random.Generator) -> pd.DataFrame:
        """Return a trial of `n_obs` patients, with the outcome at every visit until each one leaves."""
        x = self.covariates(rng.random((n_obs, self.n_covariates)).clip(1e-12))
        z, (joining, starts) = self.features(x), self._intercepts
        trial = rng.random(n_obs) < expit(joining + self.separation * self.selection_index(z))
        treated = randomise(trial, self.concurrent, rng)
        drifted, courses = trial & ~treated & bool(gammas.gamma_s), np.empty((0, self.n_visits))
        if drifted.any():
            courses = tilted_draws(lambda: self._untreated(z[drifted], rng), lambda each: each[:, -1], gammas, rng)
        y, followed, visits = np.zeros(n_obs), np.ones(n_obs, dtype=bool), {}
        for name, course in zip([*self.earlier_visits(), "y"], courses.T, strict=True):
            leaving = [starts[arm] + self.dropout_index(z, y, arm) for arm in (True, False)]
            followed &= rng.random(n_obs) >= expit(np.where(treated, *leaving))
            index = np.where(treated, self.next_index(z, y, True), self.next_index(z, y, False))
            y = self.law.draw(index, rng.random(n_obs).clip(1e-12))
            y[drifted] = course
            visits[name] = np.where(followed, y, np.nan)
        names = [*(self.names or (f"X{j + 1}" for j in range(x.shape[1]))), *(f"Z{j + 1}" for j in range(z.shape[1]))]
        return pd.DataFrame(np.column_stack([x, z]), columns=names).assign(**visits, d=2 * trial - treated)

    def nuisances(self, frame: pd.DataFrame, gammas: Gammas) -> dict[str, object]:
        """Return the true nuisances from baseline for a sampled `frame`, by the learner's name."""
        these, arms = _Population(self, features_of(frame), self._intercepts), (False, True)
        true: dict[str, Any] = {f"ml_g{arm:d}": on_values(these.final_law(arm, 0.0), these.values) for arm in arms}
        true |= {f"ml_pi{arm:d}": these.completing(arm, these.leaving[arm]) for arm in arms}
        return true | {"ml_m": against_external(these.in_trial, self.concurrent)}

    def effect(self, gammas: Gammas) -> float:
        """Return the true effect in the trial's population, at the `gammas`."""
        return float(np.average(_population(self).effects(gammas), weights=_population(self).in_trial))

    def effects(self, frame: pd.DataFrame, gammas: Gammas) -> Array:
        """Return the true effect among trial patients with the covariates of each row of a sampled `frame`."""
        return _Population(self, features_of(frame), self._intercepts).effects(gammas)

    def residual_sd(self) -> float:
        """Return the standard deviation of the final untreated outcome given the covariates."""
        law, values = _population(self).final_law(False, 0.0), np.array(self.law.values)
        return float(np.sqrt(np.mean(law @ values**2 - (law @ values) ** 2)))


def _tilted(law: Array, gamma: float, values: Array) -> Array:
    """Return a `law`, which is the chances of some `values` along its last axis, tilted by `gamma`."""
    weights = law * np.exp(gamma * values - np.max(gamma * values))
    return weights / weights.sum(axis=-1, keepdims=True)


class _Population:
    """The design as a Markov chain on the law's values, at quasi-random covariates. State 0 is baseline.

    At `given` features it takes the `intercepts` that those covariates gave.
    """

    def __init__(self, design: VisitDesign, given: Array | None = None, intercepts: Any = None) -> None:
        self.design, self.values = design, np.array(design.law.values)
        z = typical_features(design, 11) if given is None else given
        joining = design.separation * design.selection_index(z)
        self.joining: float = intercepts[0] if intercepts else intercept(joining, design.trial_share, None)
        self.leaving: dict[bool, float] = intercepts[1] if intercepts else {}
        self.in_trial = expit(self.joining + joining)
        states = [np.full(len(z), value) for value in (0.0, *self.values)]
        self.moves, self.risks = {}, {}
        for arm in (True, False):
            self.moves[arm] = np.stack([design.law.probabilities(design.next_index(z, y, arm)) for y in states], axis=1)
            self.risks[arm] = np.stack([design.dropout_index(z, y, arm) for y in states], axis=1)
            if arm not in self.leaving:
                self.leaving[arm] = brentq(self._excess_dropout, -30, 30, (arm,), 1e-6) if design.dropout else -np.inf

    def _forward(self, arm: bool, start: float) -> tuple[list[Array], Array]:
        """Return the chance of leaving from each state at each step, and of completing with each outcome.

        `start` is the intercept of leaving, and `arm` is True for the treated.
        """
        at, left = np.zeros(self.risks[arm].shape), []
        at[:, 0] = 1
        for _ in range(self.design.n_visits):
            left.append(at * expit(start + self.risks[arm]))
            at = np.pad(np.einsum("is,isv->iv", at - left[-1], self.moves[arm]), ((0, 0), (1, 0)))
        return left, at[:, 1:]

    def completing(self, arm: bool, start: float) -> Array:
        """Return each patient's chance of completing, if leaving has the intercept `start`.

        `arm` is True if treated.
        """
        return self._forward(arm, start)[1].sum(axis=1)

    def _excess_dropout(self, start: float, arm: bool) -> float:
        """Return how far an `arm`'s share of dropouts exceeds the design's, if leaving has the intercept `start`."""
        completing = np.average(self.completing(arm, start), weights=np.abs((not arm) - self.in_trial))
        return float(1 - completing - self.design.dropout)

    def effects(self, gammas: Gammas) -> Array:
        """Return each patient's true effect at the `gammas`."""
        untreated = _tilted(self.final_law(False, gammas.gamma_r0), gammas.gamma_s, self.values)
        return (self.final_law(True, gammas.gamma_r1) - untreated) @ self.values

    def final_law(self, arm: bool, gamma: float) -> Array:
        """Return the law of the final outcome given the covariates, with each dropout's tilted."""
        left, law = self._forward(arm, self.leaving[arm])
        onward = self.moves[arm]  # F_t, from the last step backwards
        for leaving in reversed(left):
            law = law + np.einsum("is,isv->iv", leaving, _tilted(onward, gamma, self.values))
            onward = self.moves[arm] @ onward[:, 1:]
        return law


_population = lru_cache(maxsize=4)(_Population)
