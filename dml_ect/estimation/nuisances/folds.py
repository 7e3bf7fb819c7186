"""Drawing and checking sample splits."""

import numpy as np

from ect_learners.tools import fold_labels

from ...cohort import Patients
from ...common.checks import Array

Folds = list[list[tuple[Array, Array]]]  # repetition, fold, (training rows, held-out rows)


def draw_folds(patients: Patients, n_folds: int, n_rep: int, seed: int, groups: Array | None = None) -> Folds:
    """Return `n_rep` splits into `n_folds`, stratified by arm and completion.

    The rows of one of the `groups`, by default one cluster, stay together.
    """
    needed = 2 if n_folds == 1 else max(n_folds, 4)
    if min(patients.outcome.completed[rows].sum() for rows in patients.groups.modelled.values()) < needed:
        raise ValueError(
            f"With n_folds={n_folds}, each arm needs at least {needed} patients who completed "
            f"({patients.describe_counts()})."
        )
    rows = np.arange(len(patients))
    if n_folds == 1:
        return [[(rows, rows)] for _ in range(n_rep)]
    groups = patients.units.clusters if groups is None else groups
    units = rows if groups is None else np.unique(groups, return_inverse=True)[1]
    if units.max() + 1 < n_folds:
        raise ValueError(f"n_folds={n_folds} needs at least that many clusters; there are {units.max() + 1}.")
    # Units are sorted by the kinds of patient that they hold, so that each kind is dealt round the folds.
    holds = [np.bincount(units, patients.strata == stratum) > 0 for stratum in range(4)]
    strata = holds[0] + 2 * holds[2] + 4 * (holds[1] != holds[3]) + 8 * holds[3]
    strata += 16 * (np.bincount(units, patients.groups.get("concurrent", 0 * rows)) > 0)
    for place, members in enumerate(patients.groups.registries.values()):
        strata += 32 * place * (np.bincount(units, members) > 0)
    rng = np.random.default_rng(seed)
    return [_split(fold_labels(len(strata), n_folds, rng, strata)[units], n_folds) for _ in range(n_rep)]


def _split(labels: Array, n_folds: int) -> list[tuple[Array, Array]]:
    """Return the training rows and the held-out rows of each fold, from each row's fold in `labels`."""
    return [(np.flatnonzero(labels != fold), np.flatnonzero(labels == fold)) for fold in range(n_folds)]


def carried_over(folds: Folds, places: Array, patients: Patients, seed: int) -> Folds:
    """Return the folds for other `patients`, who have these `places` in them. Those at -1 are dealt out afresh."""
    size, n_folds = sum(len(test) for _, test in folds[0]), len(folds[0])
    if np.array_equal(places, np.arange(size)):
        return folds
    carried = draw_folds(patients, n_folds, len(folds), seed)
    for number, (split, fresh) in enumerate(zip(folds, carried, strict=True) if n_folds > 1 else ()):
        theirs, ours = (np.zeros(count, dtype=int) for count in (size, len(patients)))
        for fold in range(n_folds):
            theirs[split[fold][1]], ours[fresh[fold][1]] = fold, fold
        known = places >= 0
        units = np.arange(len(places)) if patients.units.clusters is None else patients.units.clusters
        by_unit = np.zeros(units.max() + 1, dtype=int)
        by_unit[units], by_unit[units[known]] = ours, theirs[places[known]]
        carried[number] = _split(by_unit[units], n_folds)
    return carried


def within(folds: Folds, rows: Array) -> Folds:
    """Return the folds of some patients, numbered among themselves."""
    place = np.cumsum(rows) - 1
    return [[(place[train[rows[train]]], place[test[rows[test]]]) for train, test in split] for split in folds]


def check_folds(patients: Patients, folds: Folds) -> None:
    """Refuse folds that leave a learner nothing to train on, or that split a cluster."""
    for split in folds:
        for train, test in split:
            if (
                min(np.sum((rows & patients.outcome.completed)[train]) for rows in patients.groups.modelled.values())
                < 2
            ):
                raise ValueError(
                    "A training fold has fewer than two patients who completed in one arm "
                    f"({patients.describe_counts()}). Use other folds."
                )
            if not all(rows[test].any() for rows in patients.groups.compared.values()):
                raise ValueError("A fold holds no patients" + (" of one comparison." if len(test) else "."))
            clusters = patients.units.clusters
            if clusters is not None and len(split) > 1 and np.isin(clusters[test], clusters[train]).any():
                raise ValueError("A cluster spans folds. All of a cluster's patients must be in one fold.")
