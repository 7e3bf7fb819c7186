"""The same patients with another outcome, and who is who between two outcomes' cohorts."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..cohort import Cohort
from ..cohort.gaps import MISSING_LEVEL
from ..cohort.outcome import Outcome
from ..cohort.record import Ledger
from ..common.checks import Array
from ..common.labels import display, yes_or_no
from ..common.notices import Finding, Notice
from . import column_names
from .digests import MISSING_HASH


def covariate_as_outcome(data: Cohort, name: str) -> Cohort:
    """Return the cohort with a covariate as its outcome. A category must have two levels, and its last counts as 1."""
    patients, column = data.patients, data.table[name]
    title = name
    if name in patients.covariates.levels:
        levels = sorted(
            (each for each in patients.covariates.levels[name] if each != MISSING_LEVEL),
            key=lambda each: yes_or_no(each) == 1,
        )
        if len(levels) != 2:
            raise ValueError(f"A negative control must be a number or have two levels, but {name!r} has {len(levels)}.")
        column, title = (column == levels[1]).mask(column == MISSING_LEVEL), f"{name} = {levels[1]}"
    y = column.to_numpy(dtype=float, na_value=np.nan)
    others = patients.covariates.without(name)
    others = replace(others, auxiliary={}, given_places=others.given_places if others.gaps else ())
    outcome = Outcome(y, ~np.isnan(y), two_valued=len(np.unique(y[~np.isnan(y)])) <= 2)
    patients = replace(
        patients, covariates=others, outcome=outcome, names=replace(patients.names, outcome=title, unit=None)
    )
    table = data.table.assign(**{name: y} | {each: 0.0 for each in others.columns if each not in data.table})
    return replace(
        data, patients=patients, table=table, ledger=Ledger(), outcome=name, completed=None, ignorable=[], composite={}
    )


def places_in(primary: Cohort, other: Cohort, name: str) -> Array:
    """Return each of the `other` patients' row in the `primary` cohort, or -1. `name` is the other's outcome."""
    if primary.table.index is other.table.index:
        return np.arange(len(other.table))
    if primary.id and other.id:
        keys = [
            pd.MultiIndex.from_frame(each.table[[each.id, *filter(None, [each.line])]].astype(object).map(display))
            for each in (primary, other)
        ]
    else:
        files = [[file["sha256"] for file in each.ledger.files] for each in (primary, other)]
        if other.ledger.files and files[0] != files[1]:
            raise ValueError(
                f"{name} comes from other files, so every source needs id, to tell which patients are the same."
            )
        keys = [primary.table.index, other.table.index]
    if keys[0].equals(keys[1]):
        return np.arange(len(keys[0]))
    if not keys[0].is_unique or keys[0].nlevels != keys[1].nlevels:
        raise ValueError(
            f"The patients of {name} cannot be matched with the primary outcome's. Give both an id, and the same line."
        )
    places = keys[0].get_indexer(keys[1])
    if (primary.patients.groups.treated[places] != other.patients.groups.treated)[places >= 0].any() or (
        places < 0
    ).all():
        raise ValueError(f"The patients of {name} are not the primary outcome's, or are in other arms. Check their id.")
    return places


def _is_read_again(primary: pd.Series, other: pd.Series) -> bool | None:
    """Tell whether two columns of hashes agree for every patient who has both. It is None if too few have."""
    first, second = (each[~each.index.duplicated() & (each != MISSING_HASH)] for each in (primary, other))
    both = first.index.intersection(second.index)
    return None if first[both].nunique() < 2 else bool((first[both] == second[both]).all())


def notice_same_outcome(primary: Ledger, other: Ledger, outcome: str) -> list[Notice]:
    """Return a notice of a further `outcome`, or baseline, that is new in one source and the primary's in another."""
    if "trial" not in primary.readings or "trial" not in other.readings:
        return []
    notices: list[Notice] = []
    for key in [key for key in other.readings if key in primary.readings and key != "trial"]:
        pairs = [(primary.readings[source], other.readings[source]) for source in ("trial", key)]
        columns = {outcome: [(first.outcome, second.outcome) for first, second in pairs]}
        for name in pairs[1][0].covariates.columns.intersection(pairs[1][1].covariates.columns):
            columns[name] = [(first.covariates[name], second.covariates[name]) for first, second in pairs]
        trial, controls = (second.file for _, second in pairs)
        for name, by_source in columns.items():
            again = [_is_read_again(*pair) for pair in by_source]
            if again == [False, True]:
                changed, same = trial, controls
            elif again == [True, False] and name != outcome and column_names.is_outcomes_baseline(name):
                changed, same = controls, trial
            else:
                continue
            message = (
                f"{name!r} has new values in {changed}, but in {same} those of the primary outcome. So two different "
                "things would be compared. In this outcome's entry, give that file its own rename, filter or visit."
            )
            notices.append(Finding.of("same_outcome", message, name))
    return notices
