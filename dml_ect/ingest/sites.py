"""Each patient's site: from the column that the user names, or from one that the config ignores."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy.stats import f

from ..cohort.groups import WHERE
from ..cohort.patients import Patients
from ..cohort.survival import Survival
from ..common.checks import Array, as_list
from ..common.labels import normalise_name
from ..common.notices import Finding, Notice
from . import column_names
from .rows import Chosen
from .values.columns import blanks, check_filled, identity_codes

UNUSED_SITE = "site, as guessed"
_SURE, _CLEARLY_WIDER = 0.01, 1.25  # a p-value, and a factor on the interval's width


def site_codes(column: pd.Series, sources: Mapping[str, Array], apart: bool) -> Array:
    """Return a number for each row's site. One of the `sources` that names none is a site, and so is any blank.

    If the external controls are `apart`, each registry's sites are its own, whatever they are called.
    """
    codes = identity_codes(column.astype(object).mask(blanks(column)))[0]
    for number, (name, rows) in enumerate(sources.items()):
        own = name.startswith("control")
        if apart and own:
            codes[rows] += (number + 1) * (len(column) + 1)
        elif own:  # the trial's blanks, in both of its arms, are another site
            codes[rows & (codes < 0)] = -2
    return np.asarray(pd.factorize(codes)[0])


def read_sites(column: pd.Series, sources: Mapping[str, Array], apart: bool, notices: list[Notice]) -> Array:
    """Return the `site_codes` of the column that the user names. Refuse a source that lacks only some.

    The external controls are `apart` if they have a file of their own. Whatever the user should know is added to the
    `notices`.
    """
    empty = blanks(column)
    unnamed = [name for name, rows in sources.items() if rows.any() and empty[rows].all() and not empty.all()]
    check_filled(column[~np.any([0 * empty, *(sources[name] for name in unnamed)], axis=0)], "cluster")
    for name in unnamed:
        where = WHERE.get(name, f"in {name.partition(': ')[2]}")
        message = f"{column.name!r} names no site {where}, so those patients are taken to be from one site."
        notices.append(Notice("sites", message, advice="If they are from several, naming them narrows the interval."))
    codes, sites = identity_codes(column)[0], site_codes(column, sources, apart)
    if len(set(sites[~empty])) > len(set(codes[~empty])):
        message = f"The sources share some values of {column.name!r}. They are taken to be different sites."
        notices.append(Notice("sites", message))
    return sites


def unused_site(sources: Sequence[Chosen]) -> str | None:
    """Return the name of a column of the controls that seems to give their sites, if the config names none."""
    if any(each.source.cluster for each in sources):
        return None
    for chosen in sources[1:] or sources:
        source = chosen.source
        used = set(map(normalise_name, [*source.covariates, *source.columns.values(), *as_list(source.registry)]))
        for table in filter(None, (chosen.subjects, chosen.records)):
            for name in table.find(column_names.is_site):
                if normalise_name(name) not in used and table.is_readable(name) and table.column(name).nunique() > 1:
                    return str(name)
    return None


def _residuals(patients: Patients, outcome: Array | Survival) -> tuple[Array, Array, int]:
    """Return the rows of the external controls who have an `outcome`, their linear residuals, and that model's rank."""
    y = outcome.restricted_mean()[1] if isinstance(outcome, Survival) else outcome
    rows = np.flatnonzero(patients.groups["control"])[np.isfinite(y)]
    x = pd.DataFrame(patients.covariates.x[rows])
    registries = [members[rows] for members in patients.groups.registries.values()]
    design = np.column_stack([np.ones(len(rows)), (x - x.mean()).fillna(0.0), *registries])
    slopes, _, rank, _ = np.linalg.lstsq(design, y[np.isfinite(y)], rcond=None)
    residuals = y[np.isfinite(y)] - design @ slopes
    for members in filter(np.any, registries):  # the sites of a registry with a wider spread would seem to differ
        residuals[members] /= residuals[members].std() or 1.0
    return rows, residuals, int(rank)


def notice_unused_sites(name: str, sites: Array, patients: Patients, outcome: Array | Survival) -> list[Notice]:
    """Return a finding if the controls' `outcome` differs so between `sites` that the interval should be wider.

    A one-way analysis of variance of their residuals says so, before anything is fitted. `name` is the column's.
    """
    rows, residuals, rank = _residuals(patients, outcome)
    persons = patients.units.persons
    if persons is not None:  # a patient's several rows count once
        first = np.unique(persons[rows], return_index=True)[1]
        rows, residuals = rows[first], residuals[first]
    _, codes, sizes = np.unique(sites[rows], return_inverse=True, return_counts=True)
    means, df = np.bincount(codes, residuals) / sizes, (len(sizes) - 1, len(rows) - len(sizes) - rank + 1)
    if min(df) < 1:
        return []
    among, within = sizes @ (means - residuals.mean()) ** 2 / df[0], np.sum((residuals - means[codes]) ** 2) / df[1]
    if not among > f.isf(_SURE, *df) * within > 0:
        return []

    tau_squared = (among - within) * df[0] / (len(rows) - sizes @ sizes / len(rows))
    share = patients.groups.treated / patients.groups.treated.sum()
    share[rows] = -1 / len(rows)
    widening = np.sqrt(
        (within + tau_squared * np.sum(np.bincount(sites, share) ** 2) / (share @ share)) / (within + tau_squared)
    )
    if widening < _CLEARLY_WIDER:
        return []
    message = (
        f"The controls' outcomes differ between the {len(sizes):,} values of {name!r}, which look like sites. An "
        f"interval that allowed for that would be about {widening:.1f} times as wide."
    )
    return [Finding.of("unused_sites", message, name, advice="Name it as the cluster (cluster_cols in Python).")]
