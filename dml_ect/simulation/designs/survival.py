"""A trial with a time to event, censored by patients who leave and by the study's end."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from ...common.checks import Array, check_number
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

STUDY_END = "study end"
_STEPS = 400

Hazard = Callable[[Array, Array, bool], Array]


@dataclass(frozen=True)
class SurvivalDesign(Design):
    """A trial with a time to event, censored by patients who leave and by the study's end.

    The gammas tilt only what no one sees, so they change the truth, and no data but those of concurrent controls.

    `event_hazard` and `leaving_hazard` are cumulative. They take the features, a time for each row and whether the
    patient is treated. `censoring` multiplies the latter. The study ends for each patient at a time that is uniform
    over `closing`. `competing_hazard` is that of a second cause, whose `event` is 2. `entry` takes the features and a
    uniform number, and gives when an external control would enter; one who has left by then is not in the data. The
    other fields are as in `SelectionDesign`.
    """

    n_covariates: int
    covariates: Callable[[Array], Array]
    features: Callable[[Array], Array]
    selection_index: Callable[[Array], Array]
    event_hazard: Hazard
    leaving_hazard: Hazard
    horizon: float = 24.0
    closing: tuple[float, float] = (15.0, 45.0)
    censoring: float = 1.0
    trial_share: float = 0.4
    separation: float = 1.0
    jump_to_reference: bool = False
    competing_hazard: Hazard | None = None
    entry: Callable[[Array, Array], Array] | None = None
    concurrent: float = 0.0

    def __post_init__(self) -> None:
        check_number("separation", self.separation)
        check_shares(self.trial_share, 0.0)
        check_concurrent(self.concurrent)
        if (
            check_number("censoring", self.censoring) < 0
            or not 0 < check_number("horizon", self.horizon) < self.closing[1]
        ):
            raise ValueError(
                f"censoring cannot be negative, and horizon must lie between 0 and {self.closing[1]:g}; got "
                f"{self.censoring} and {self.horizon}."
            )

    def __repr__(self) -> str:
        return short_repr(self)

    def follow_up(self) -> dict[str, Any]:
        """Return the arguments of `DoubleMLECTData` for the event, its censoring, and any entry or competing event."""
        roles = {"event_col": "event", "horizon": self.horizon, "reason_col": "reason", "ignorable": [STUDY_END]}
        roles |= {} if self.competing_hazard is None else {"competing_values": [2]}
        roles |= {} if self.entry is None else {"entry_col": "entry"}
        return roles | concurrent_role(self.concurrent)

    def _time(self, hazard: Hazard, z: Array, in_trial: Array, reach: Array) -> Array:
        """Return when a cumulative hazard reaches some values, or the study's very end."""
        low, width = np.zeros(len(z)), self.closing[1]
        for _ in range(30):
            width /= 2
            low += width * (np.where(in_trial, hazard(z, low + width, True), hazard(z, low + width, False)) < reach)
        return (low + width).round(6)

    def _events(self, z: Array, treated: Array, rng: np.random.Generator) -> Array:
        """Return when each cause would strike, one column a cause."""
        hazards = filter(None, (self.event_hazard, self.competing_hazard))
        return np.column_stack([self._time(each, z, treated, rng.exponential(size=len(z))) for each in hazards])

    def _outcome(self, times: Array) -> Array:
        """Return each patient's time until the event or the horizon, from their `times` with a column a cause."""
        return np.where(times.argmin(axis=1) == 0, np.minimum(times[:, 0], self.horizon), self.horizon)

    def _cohort(self, n_obs: int, gammas: Gammas, rng: np.random.Generator) -> pd.DataFrame:
        """Return `n_obs` patients, with their times of event and of censoring drawn under the true `gammas`."""
        x = self.covariates(rng.random((n_obs, self.n_covariates)).clip(1e-12))
        z = self.features(x)
        trial = rng.random(n_obs) < expit(_population(self).joining + self.separation * self.selection_index(z))
        treated = randomise(trial, self.concurrent, rng)
        times, drifted = self._events(z, treated, rng), trial & ~treated
        if gammas.gamma_s and drifted.any():
            times[drifted] = tilted_draws(
                lambda: self._events(z[drifted], treated[drifted], rng), self._outcome, gammas, rng
            )
        leaves = self._time(self.leaving_hazard, z, treated, rng.exponential(size=n_obs) / (self.censoring or 1e-300))
        time, ends = times.min(axis=1), rng.uniform(*self.closing, n_obs)
        names = [*(f"X{j + 1}" for j in range(x.shape[1])), *(f"Z{j + 1}" for j in range(z.shape[1]))]
        event = time <= np.minimum(leaves, ends)
        frame = pd.DataFrame(np.column_stack([x, z]), columns=names).assign(
            y=np.min([time, leaves, ends], axis=0),
            d=2 * trial - treated,
            event=event * (1 + times.argmin(axis=1)),
            reason=np.where(event, "event", np.where(leaves < ends, "left", STUDY_END)),
        )
        if self.entry is None:
            return frame
        entry = np.where(trial, 0.0, self.entry(z, rng.random(n_obs)))
        return frame.assign(entry=entry)[(entry == 0) | (entry < frame["y"])]

    def sample(self, n_obs: int, gammas: Gammas, rng: np.random.Generator) -> pd.DataFrame:
        """Return a trial of `n_obs` patients. Those who fail before their entry are replaced by others."""
        frame = self._cohort(n_obs, gammas, rng)
        while len(frame) < n_obs:
            frame = pd.concat([frame, self._cohort(n_obs, gammas, rng)], ignore_index=True)[:n_obs]
        return frame

    def curves(self, times: Array, gammas: Gammas, cause: int = 1) -> Array:
        """Return the true chance of no event of a cause, with treatment and without it, one a row."""
        population = _population(self)
        incidence = population.laws(gammas)[:, :-1][:, cause - 1 :: population.n_causes].cumsum(axis=1)
        return np.array([np.interp(times, population.edges, 1 - np.r_[0, each]) for each in incidence])

    def nuisances(self, frame: pd.DataFrame, gammas: Gammas) -> dict[str, object]:
        """Return the true nuisances of a sampled `frame`, by the learner's name.

        Participation is left out with delayed entry, which selects the controls a second time.
        """
        these = _Population(self, features_of(frame))
        true: dict[str, Any] = {f"ml_g{arm:d}": on_values(law, these.values) for arm, law in these.events.items()}
        true |= {f"ml_pi{arm:d}": 1 - leaving.sum(axis=1) for arm, leaving in these.leaving.items()}
        return true | ({"ml_m": against_external(these.in_trial, self.concurrent)} if self.entry is None else {})

    def effect(self, gammas: Gammas) -> float:
        """Return the true difference in restricted means in the trial's population, at the `gammas`."""
        treated, untreated = _population(self).laws(gammas)
        return float((treated - untreated) @ _population(self).values)

    def effects(self, frame: pd.DataFrame, gammas: Gammas) -> Array:
        """Return the true effect among trial patients with the covariates of each row of a sampled `frame`."""
        these = _Population(self, features_of(frame))
        return np.subtract(*these.by_patient(gammas)) @ these.values

    def residual_sd(self) -> float:
        """Return the standard deviation of the untreated outcome given the covariates."""
        law, values = _population(self).events[False], _population(self).values
        return float(np.sqrt(np.mean(law @ values**2 - (law @ values) ** 2)))


class _Population:
    """The design on a fine grid of times, with a column for each cause, at `given` features or quasi-random ones.

    The last value is the horizon.
    """

    def __init__(self, design: SurvivalDesign, given: Array | None = None) -> None:
        z = typical_features(design, 12) if given is None else given
        joining, self.jumps = design.separation * design.selection_index(z), design.jump_to_reference
        self.joining: float = (
            intercept(joining, design.trial_share, None) if given is None else _population(design).joining
        )
        self.in_trial, self.edges = expit(self.joining + joining), np.linspace(0, design.horizon, _STEPS + 1)
        middles = np.r_[(self.edges[1:] + self.edges[:-1]) / 2, design.horizon]
        hazards = list(filter(None, (design.event_hazard, design.competing_hazard)))
        self.n_causes = count = len(hazards)
        self.values = np.full(_STEPS * count + 1, design.horizon)
        self.values[::count] = middles
        first, last = design.closing
        open_until = np.clip((last - self.edges) / (last - first), 0, 1)

        def cumulative(hazard: Hazard, arm: bool, times: Array) -> Array:
            return np.column_stack([hazard(z, np.full(len(z), time), arm) for time in times])

        self.events, self.leaving = {}, {}
        for arm in (True, False):
            by_cause = np.stack([cumulative(hazard, arm, self.edges) for hazard in hazards], axis=-1)
            alive, rises = np.exp(-by_cause.sum(axis=-1)), np.diff(by_cause, axis=1)
            events = -np.diff(alive, axis=1)[..., None] * rises / np.maximum(rises.sum(axis=-1, keepdims=True), 1e-300)
            self.events[arm] = np.column_stack([events.reshape(len(z), -1), alive[:, -1]])
            staying = np.exp(-design.censoring * cumulative(design.leaving_hazard, arm, middles))
            self.leaving[arm] = 0 * self.events[arm]
            self.leaving[arm][:, ::count] = -np.diff(staying, axis=1, prepend=1.0) * open_until * alive  # at each edge

    def _completed(self, arm: bool, onward: Array) -> Array:
        """Return an arm's law, if those who leave go on by a law proportional to `onward` in place of their own."""
        first, other = (
            law * np.cumsum(self.leaving[arm] / np.maximum(np.cumsum(law[:, ::-1], axis=1)[:, ::-1], 1e-300), axis=1)
            for law in (self.events[arm], onward)
        )
        return self.events[arm] - first + other

    def laws(self, gammas: Gammas) -> Array:
        """Return the outcome's law in the trial's population, treated and then untreated, at the `gammas`."""
        return np.average(self.by_patient(gammas), axis=1, weights=self.in_trial)

    def by_patient(self, gammas: Gammas) -> list[Array]:
        """Return the outcome's laws, treated and then untreated, each with a row for each set of features."""
        gamma_s, gamma_r0, gamma_r1 = (np.exp(gamma * (self.values - self.values.mean())) for gamma in gammas)
        untreated = self._completed(False, self.events[False] * gamma_r0) * gamma_s
        untreated /= untreated.sum(axis=1, keepdims=True)
        treated = self._completed(True, untreated if self.jumps else self.events[True] * gamma_r1)
        return [treated, untreated]


_population = lru_cache(maxsize=4)(_Population)
