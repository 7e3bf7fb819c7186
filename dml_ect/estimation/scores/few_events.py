"""What a restricted mean's variance gains where a group of patients has few events. See docs/intervals.md."""

import numpy as np

from ...cohort import Patients
from ...common.checks import Array

FEW_EVENTS, ENOUGH_EVENTS = 5, 10
_FURTHER_EVENTS = 2  # as many as Agresti and Coull add for a proportion


def has_few_events(patients: Patients, among: Array) -> bool:
    """Tell whether the outcome is a time to event, and any group has too few events `among` some patients."""
    survival = patients.outcome.survival
    if survival is None:
        return False
    return any(np.sum(among * rows * survival.event) < ENOUGH_EVENTS for rows in patients.groups.values())


def further_event_variance(patients: Patients, weights: Array, among: Array) -> Array:
    """Return the variance of two further events in each group that has few, for the treated and for the controls.

    A group that happens to have too few events looks both better and more precise than it is. `weights` are the
    patients' in the score, and `among` says who counts.
    """
    survival, treated = patients.outcome.survival, patients.groups.treated
    assert survival is not None
    shares, variances = among * np.abs(weights) / np.sum(among * treated * weights), np.zeros(2)
    for rows in patients.groups.values():
        if not shares[rows].any():
            continue
        events = np.sum(among * rows * survival.event)
        part = np.clip((ENOUGH_EVENTS - events) / (ENOUGH_EVENTS - FEW_EVENTS), 0.0, 1.0)
        typical_share = np.sum(shares[rows] ** 2) / shares[rows].sum()
        one_event = (typical_share * survival.horizon) ** 2 / 3  # at a time that is uniform up to the horizon
        variances[0 if treated[rows].any() else 1] += part * _FURTHER_EVENTS * one_event
    return variances
