"""The patients with the trial's outcomes replaced, so that nothing fitted to them can depend on the real ones."""

from dataclasses import replace

import numpy as np

from .patients import Patients


def without_trial_outcomes(patients: Patients, keep_dropouts: bool) -> Patients:
    """Return the `patients`, with each of the trial's given the follow-up of an external control in turn.

    With `keep_dropouts`, only the completers' outcomes are replaced.
    """
    external, donors = patients.groups["control"], np.arange(len(patients))
    swapped = patients.outcome.completed if keep_dropouts else np.ones(len(patients), dtype=bool)
    donors[swapped & ~external] = np.resize(np.flatnonzero(swapped & external), np.count_nonzero(swapped & ~external))
    given = patients.take(donors)
    return replace(
        patients,
        outcome=replace(
            patients.outcome,
            y=given.outcome.y,
            completed=given.outcome.completed,
            two_valued=given.outcome.survival is None and len(np.unique(given.outcome.y[given.outcome.completed])) <= 2,
            follow_up=None if keep_dropouts else given.outcome.follow_up,
            survival=given.outcome.survival,
        ),
        covariates=replace(patients.covariates, auxiliary={}),
    )
