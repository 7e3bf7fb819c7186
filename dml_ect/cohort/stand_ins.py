"""Rows that carry a published outcome, and its sampling error, through the formulas for two arms.

They are made from the study's summaries for the length of a computation. No cohort holds them, and no model is fitted
to them or scored on them.
"""

from dataclasses import replace

import numpy as np

from ..common.checks import Array
from .covariates import Covariates
from .follow_up import FollowUp
from .groups import Groups
from .patients import Patients
from .published import Published
from .survival import Survival, joined_follow_up


def source_rows(n_trial: int, n_all: int) -> Array:
    """Return, for each of `n_all` rows, the trial patient whose unused values it copies: its own, or else the last."""
    return np.minimum(np.arange(n_all), n_trial - 1)


def with_stand_ins(trial: Patients) -> Patients:
    """Return the `trial`'s patients, followed by a control for each of the published study's `outcomes`."""
    study = trial.groups.controls
    assert isinstance(study, Published)
    theirs = study.outcomes()
    both = trial.among(source_rows(len(trial), len(trial) + len(theirs)))
    rows = np.arange(len(trial), len(both))
    _fill_gaps(both.covariates, rows)
    for units in (both.units.clusters, both.units.persons, both.units.sites):
        if units is not None:
            units[rows] = units.max() + 1 + np.arange(len(rows))
    if both.outcome.follow_up is not None:
        _clear_history(both.outcome.follow_up, rows)
    y = np.r_[trial.outcome.y, theirs]
    outcome = replace(both.outcome, y=y, completed=np.isfinite(y))
    if trial.outcome.survival is not None and study.times is not None:
        outcome = outcome.with_times(_joined_times(trial.outcome.survival, study.times))
    return replace(both, outcome=outcome, groups=Groups(np.arange(len(both)) < len(trial), study))


def _joined_times(ours: Survival, theirs: Survival) -> Survival:
    """Return the trial's times and then the study's, with any follow-up past the horizon."""
    both, whole = joined_follow_up([ours, theirs]), joined_follow_up([ours.whole, theirs.whole])
    last = float(whole.time.max())
    return replace(both, uncut=replace(whole, horizon=last)) if last > both.horizon else both


def _fill_gaps(covariates: Covariates, rows: Array) -> None:
    """Give some `rows` a known value of each covariate, so that nothing is imputed for them."""
    for name, gap in covariates.gaps.items():
        known = gap.values if np.isfinite(gap.values).any() or gap.draws is None else gap.draws[0, :1]
        gap.values[rows] = np.nanmin(known)
        covariates.x[np.ix_(rows, covariates.columns[name])] = gap.encoded(gap.values[rows])
        if gap.draws is not None:
            gap.draws[:, rows] = gap.values[rows]


def _clear_history(follow_up: FollowUp, rows: Array) -> None:
    """Leave some `rows` with no earlier visit, and no reason for leaving."""
    for values in (follow_up.earlier, *follow_up.varying.values()):
        values[rows] = np.nan
    follow_up.ignorable[rows], follow_up.settled[rows] = False, len(follow_up.names)
    if follow_up.reasons is not None:
        follow_up.reasons[rows] = None
