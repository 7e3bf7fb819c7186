"""Trials drawn from a table of real patients."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit

from ect_learners import GaussianLinearRegressor

from ...cohort.groups import Groups
from ...common.checks import Array, as_list, check_number, counted
from ...common.labels import normalise_name, usable_column, value_labels
from ...common.notices import Notice, announce
from ...common.tables import as_frame
from ...ingest.roles import Roles
from ...ingest.values import columns, events
from ...ingest.values.covariates import encode
from .design import Design, Gammas, check_shares, intercept
from .resampled_times import KnownTimes

_FEWEST_ROWS = 20
LATEST = "latest outcome"


@dataclass(eq=False)
class ResampledDesign(Design):
    """Patients are drawn, with replacement, from a real table, and join the trial and drop out by a stated rule.

    The table's outcome is the one without treatment. The log odds of being in the trial are
    ``selection + gamma_s * outcome``, and those of dropping out ``leaving + gamma_r * outcome``, each with the
    intercept that gives the stated share. Both arms have the same size in every data set.

    Parameters
    ----------
    table : pandas.DataFrame
        One row a patient, such as a registry. Rows without an outcome are left out, with a warning.
    outcome : str
        The outcome column, numeric or yes/no.
    covariates : list of str
        The covariates that the analysis sees.
    categorical : list of str, optional
        Covariates whose numbers are codes.
    added_effect : float, default 0
        The true effect. It is added to each trial patient's outcome. For a 0/1 outcome it is a difference in
        risk, made by changing outcomes at random.
    selection, leaving : dict of float, optional
        Log odds ratios of being in the trial, and of dropping out, per standard deviation of numeric columns.
        A missing value counts as the mean. A column that is not a covariate is a hidden confounder.
    trial_share : float, default 0.25
        The trial's share of the patients.
    dropout : float, default 0.2
        The expected share of dropouts in each arm.
    earlier : list of str, optional
        The outcome at earlier visits, in order; a row needs them all. Patients can then leave after any visit, and
        `leaving` may name "latest outcome". The effect grows evenly over the visits, or for a 0/1 outcome comes at the
        last. Only ``gamma_s`` can be other than zero.
    event, horizon : str and float, optional
        Make the outcome a time to event: a column that is 1 for an event, and the end of the analysis. Censored rows
        are first given a later time from a Cox model, so that the truth is known. `added_effect` is in the restricted
        mean, and stretches the times. `leaving` has log hazard ratios of censoring. Only ``gamma_s`` can be other
        than zero.
    """

    table: pd.DataFrame = field(repr=False)
    outcome: str
    covariates: Sequence[str]
    categorical: Sequence[str] = ()
    added_effect: float = 0.0
    selection: Mapping[str, float] = field(default_factory=dict)
    leaving: Mapping[str, float] = field(default_factory=dict)
    trial_share: float = 0.25
    dropout: float = 0.2
    earlier: Sequence[str] = ()
    event: str | None = None
    horizon: float | None = None

    def __post_init__(self) -> None:
        self.table = as_frame("table", self.table)
        check_shares(self.trial_share, self.dropout)
        check_number("added_effect", self.added_effect)
        notices: list[Notice] = []
        outcome = usable_column(self.table, self.outcome)
        visits = [*(usable_column(self.table, name) for name in as_list(self.earlier)), outcome]
        *before, y = (
            columns.read_outcome(self.table[name], value_labels(self.table, name), None, {}, notices) for name in visits
        )
        known = ~np.isnan([*before, y]).any(axis=0)
        if known.sum() < _FEWEST_ROWS or np.ptp(y[known]) == 0:
            raise ValueError(f"The outcome {outcome!r} must vary, over at least {_FEWEST_ROWS} patients.")
        if not known.all():
            lacking = " or ".join(map(repr, visits))
            message = f"{counted((~known).sum(), 'row')} without {lacking} cannot be resampled, and are left out."
            notices.append(Notice("no_outcome", message))
        rows, self._y = self.table[known], y[known]
        self._binary = bool(np.isin(self._y, (0, 1)).all())
        self._earlier = np.reshape(before, (len(before), len(y)))[:, known]
        leaving = dict(self.leaving) if isinstance(self.leaving, Mapping) else self.leaving
        self._on_latest = (
            check_number(f"leaving[{LATEST!r}]", leaving.pop(LATEST, 0.0))
            if before and isinstance(leaving, dict)
            else 0.0
        )
        self._joining, self._leaving = _index("selection", self.selection, rows), _index("leaving", leaving, rows)

        names = [usable_column(rows, name) for name in as_list(self.covariates)]
        listed = [usable_column(rows, name) for name in as_list(self.categorical)]
        if not names or set(visits) & set(names) or not set(listed) <= set(names):
            raise ValueError("covariates needs at least one column, all that categorical lists, and not the outcome.")
        no_trial = Groups(np.zeros(len(rows), dtype=bool))
        encoded = [encode(rows, name, name in listed, no_trial, notices) for name in names]
        # A study knows its columns by name, so the table's own names, such as "r" or "Z1", cannot be kept.
        self._frame = pd.DataFrame({f"X{j + 1}": covariate.clean for j, covariate in enumerate(encoded)})
        self._x = np.concatenate([covariate.matrix for covariate in encoded], axis=1, dtype=float)
        self._times = self._known_times(rows, notices)
        if self._times is not None:
            self._y, self._binary = np.minimum(self._times.times, self._times.horizon), False
        announce(notices)

    def column(self, covariate: str) -> str:
        """Return the sampled column, such as "X2", that holds one of the table's covariates."""
        names = list(map(normalise_name, as_list(self.covariates)))
        return f"X{names.index(name) + 1}" if (name := normalise_name(covariate)) in names else covariate

    def _filled(self) -> Array:
        """Return the table's covariates with 0 in their gaps, followed by indicators of the gaps."""
        missing = np.isnan(self._x)
        return np.column_stack([np.nan_to_num(self._x), missing[:, missing.any(axis=0)]])

    def _known_times(self, rows: pd.DataFrame, notices: list[Notice]) -> KnownTimes | None:
        """Return the table's times to event, or None if its outcome is of another kind.

        Whatever the user should know is added to the `notices`.
        """
        Roles(outcome=self.outcome, event=self.event, horizon=self.horizon, earlier=self.earlier).check_endpoint()
        if self.event is None:
            return None
        name, everyone = usable_column(rows, self.event), {"control": np.ones(len(rows), dtype=bool)}
        time = events.read_times(rows[usable_column(rows, self.outcome)])
        event = events.read_events(rows[name], value_labels(rows, name), False, None, notices)
        horizon = events.check_horizon(time, event, self.horizon, everyone)
        if not (event & (time < horizon)).any():
            raise ValueError(f"No row has an event before the horizon, {horizon:g}.")
        return KnownTimes.of(time, event, self._filled(), horizon)

    def follow_up(self) -> dict[str, Any]:
        """Return the arguments of `DoubleMLECTData` for a time to event, if the table has one."""
        return {} if self._times is None else {"event_col": "event", "horizon": self._times.horizon}

    def _timed(self, size: int, weights: Array, effect: float, rng: np.random.Generator) -> pd.DataFrame:
        """Return one arm of `size` patients with a time to event, drawn from the table by its rows' `weights`.

        The treatment's `effect` is added to its outcomes.
        """
        assert self._times is not None
        times, relative = self._times.stretched(effect, weights), np.exp(self._leaving)
        rate = self._times.censoring_rate(times, relative, weights, self.dropout)
        rows = rng.choice(len(weights), size, p=weights / weights.sum())
        ends = np.minimum(rng.exponential(size=size) / (rate * relative[rows] + 1e-300), self._times.horizon)
        return self._frame.iloc[rows].assign(y=np.minimum(times[rows], ends), event=1 * (times[rows] <= ends))

    def _trial_probability(self, gammas: Gammas) -> Array:
        """Return the chance that each of the table's patients joins the trial, at the `gammas`."""
        log_odds = self._joining + gammas.gamma_s * self._y
        return expit(intercept(log_odds, self.trial_share, None) + log_odds)

    def _treated(self, in_trial: Array) -> tuple[Array, Array]:
        """Return the outcomes that each row can have with treatment, and their probabilities, one row each."""
        if not self._binary:
            return self._y[None] + self.added_effect, np.ones((1, len(self._y)))
        new_value = float(self.added_effect > 0)
        room = np.average(self._y != new_value, weights=in_trial)
        if abs(self.added_effect) > room:
            raise ValueError(f"added_effect is {self.added_effect:g}, but the risk can move only {room:.3g} that way.")
        chance = np.full(len(self._y), abs(self.added_effect) / room)
        return np.array([self._y, np.full(len(self._y), new_value)]), np.array([1 - chance, chance])

    def _arm(self, size: int, outcomes: Array, weights: Array, gamma: float, rng: np.random.Generator) -> pd.DataFrame:
        """Return one arm of `size` patients, drawn from pairs of a row and an outcome. Dropout follows `gamma`."""
        log_odds, weights = (self._leaving + gamma * outcomes).ravel(), weights.ravel() / weights.sum()
        drawn = rng.choice(len(weights), size, p=weights)
        lost = rng.random(size) < expit(intercept(log_odds, self.dropout, weights) + log_odds[drawn])
        y = np.where(lost, np.nan, outcomes.ravel()[drawn])
        return self._frame.iloc[drawn % len(self._y)].assign(y=y, r=(~lost).astype(int))

    def earlier_visits(self) -> list[str]:
        """Return the columns that hold the outcome at earlier visits, in order."""
        return [f"y{visit + 1}" for visit in range(len(self._earlier))]

    def _followed(
        self, size: int, outcomes: Array, weights: Array, effect: float, rng: np.random.Generator
    ) -> pd.DataFrame:
        """Return one arm as `_arm` does, but with a chance of leaving before each visit.

        The treatment's `effect` is added to its outcomes.
        """
        n_visits, untreated = len(self._earlier) + 1, self._earlier
        earlier = untreated + effect * np.arange(1, n_visits)[:, None] / n_visits
        latest = (earlier - untreated.mean(axis=1, keepdims=True)) / np.maximum(
            untreated.std(axis=1, keepdims=True), 1e-300
        )
        log_odds = self._leaving + self._on_latest * np.vstack([np.zeros(len(self._y)), latest])
        by_row = np.reshape(weights, (-1, len(self._y))).sum(axis=0)

        def excess(start: float) -> float:
            return float(1 - np.average(expit(-start - log_odds).prod(axis=0), weights=by_row) - self.dropout)

        reach = np.abs(log_odds).max() + 40
        start = brentq(excess, -reach, reach) if self.dropout else -np.inf
        drawn = rng.choice(weights.size, size, p=weights.ravel() / weights.sum())
        rows = drawn % len(self._y)
        lost = np.logical_or.accumulate(rng.random((n_visits, size)) < expit(start + log_odds[:, rows]))
        seen = np.where(lost, np.nan, np.vstack([earlier[:, rows], outcomes.ravel()[drawn]]))
        return self._frame.iloc[rows].assign(**dict(zip([*self.earlier_visits(), "y"], seen, strict=True)))

    def sample(self, n_obs: int, gammas: Gammas, rng: np.random.Generator) -> pd.DataFrame:
        """Return a trial of `n_obs` patients from the table, whose selection follows the `gammas`."""
        in_trial, n_trial = self._trial_probability(gammas), round(n_obs * self.trial_share)
        if self._times is not None:
            if gammas.gamma_r0 or gammas.gamma_r1:
                raise ValueError("A resampled time to event is censored at random, so gamma_r0 and gamma_r1 must be 0.")
            trial = self._timed(n_trial, in_trial, self.added_effect, rng)
            controls = self._timed(n_obs - n_trial, 1 - in_trial, 0.0, rng)
            return pd.concat([trial.assign(d=1), controls.assign(d=0)], ignore_index=True)
        outcomes, chances = self._treated(in_trial)
        draw: Callable[..., pd.DataFrame] = self._arm
        settings = gammas.gamma_r1, gammas.gamma_r0
        if len(self._earlier):
            if any(settings):
                raise ValueError(
                    "With earlier visits a resampled design needs gamma_r0 and gamma_r1 at 0: a table does not give "
                    "the outcome's law after each history, which they would tilt. Use a design such as visits."
                )
            draw, settings = self._followed, (0.0 if self._binary else self.added_effect, 0.0)
        trial = draw(n_trial, outcomes, chances * in_trial, settings[0], rng)
        controls = draw(n_obs - n_trial, self._y[None], 1 - in_trial, settings[1], rng)
        return pd.concat([trial.assign(d=1), controls.assign(d=0)], ignore_index=True)

    def effect(self, gammas: Gammas) -> float:
        """Return the effect that is added to the treated patients' outcomes, whatever the `gammas`."""
        return float(self.added_effect)

    def effects(self, frame: pd.DataFrame, gammas: Gammas) -> Array:
        """Return that same effect for each row of a sampled `frame`."""
        return np.full(len(frame), self.effect(gammas))

    def residual_sd(self) -> float:
        """Return the residual standard deviation of a linear model of the whole table."""
        return GaussianLinearRegressor().fit(self._filled(), self._y).sigma_


def _index(name: str, coefficients: Mapping[str, float], rows: pd.DataFrame) -> Array:
    """Return the log odds, less their intercept, that a rule gives each row."""
    if not isinstance(coefficients, Mapping):
        raise TypeError(f"{name} must give a log odds ratio for each column, as {{age: 0.5}}; got {coefficients!r}.")
    index = np.zeros(len(rows))
    for key, coefficient in coefficients.items():
        column = rows[usable_column(rows, key)]
        values = columns.to_numbers(column, flags=True)
        columns.check_finite(column, values)
        if len(np.unique(values[~np.isnan(values)])) < 2:
            raise ValueError(f"{name} uses {key!r}, which does not vary.")
        standardised = np.nan_to_num((values - np.nanmean(values)) / np.nanstd(values))
        index += check_number(f"{name}[{key!r}]", coefficient) * standardised
    return index
