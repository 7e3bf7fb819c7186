"""From imputations of a whole source to who is eligible in each."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ...cohort import Patients
from ...cohort.gaps import Gap
from ...common.checks import Array


def _recoded(values: Array, theirs: Gap, ours: Gap) -> Array:
    """Return a source's values as the analysed patients code them, and NaN for a level that none of those has."""
    if theirs.levels is None:
        return values.copy()
    if ours.levels is None:
        return pd.to_numeric(np.array(theirs.levels), errors="coerce")[values.astype(int)]
    places = pd.Index(ours.levels).get_indexer(pd.Index(theirs.levels))
    return np.where(places < 0, np.nan, places)[values.astype(int)]


def screened(
    patients: Patients, source: Patients, draws: dict[str, Array], seed: int
) -> tuple[Patients, dict[str, Array]]:
    """Return the patients with their eligibility in each table, and their part of the `source`'s `draws`.

    A patient has no weight in a table in which they are ineligible. The value that made them so is then replaced by
    an eligible patient's, so that the tables hold no level or range that the analysis leaves out.
    """
    assert patients.screening is not None
    screening, size, rng = patients.screening, len(patients), np.random.default_rng(seed)
    eligible = np.ones((len(next(iter(draws.values()))), size), dtype=bool)
    for rule in screening.rules:
        allowed = screening.source.covariates.gaps[rule.column].values[rule.passes]
        eligible &= ~rule.unknown[screening.places] | np.isin(draws[rule.column][:, :size], allowed)
    own_draws = {}
    for name, gap in patients.covariates.gaps.items():
        missing = np.isnan(gap.values)
        own_draws[name] = values = np.where(
            missing, _recoded(draws[name][:, :size], source.covariates.gaps[name], gap), gap.values
        )
        unfit = missing & (~eligible if name in [rule.column for rule in screening.rules] else False)
        unfit = (unfit | np.isnan(values)) & ~np.isnan(draws[name][:, :size])
        values[unfit] = rng.choice(gap.values[~missing], unfit.sum())
    return replace(patients, screening=replace(screening, draws=eligible)), own_draws
