"""Covariates with missing values, and their completed versions."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..common.checks import Array, counted
from ..common.notices import Notice

MISSING_LEVEL = "(missing)"
PATIENTS = {"trial": "trial patient", "control": "external control", "concurrent": "concurrent control"}
_FEWEST_KNOWN, _LEAST_KNOWN_SHARE = 10, 0.2


@dataclass(frozen=True)
class Gap:
    """One incomplete covariate.

    Attributes
    ----------
    values : ndarray
        Each patient's number, or the position of their level; NaN where it is missing.
    levels : list of str or None
        A category's levels, `MISSING_LEVEL` among them.
    encoding : ndarray or None
        For each level, its columns of the encoded covariates.
    draws : ndarray or None
        The `values` in each completed table, one a row.
    """

    values: Array
    levels: list[str] | None = None
    encoding: Array | None = None
    draws: Array | None = None

    def take(self, rows: Array) -> "Gap":
        """Return this covariate's values and imputations for some `rows` of the patients."""
        return replace(self, values=self.values[rows], draws=None if self.draws is None else self.draws[:, rows])

    def _codes(self, values: Array) -> Array:
        """Return the place of each of a category's `values` among its levels. NaN takes the missing level's."""
        assert self.levels is not None
        return np.nan_to_num(values, nan=self.levels.index(MISSING_LEVEL)).astype(int)

    def encoded(self, values: Array) -> Array:
        """Return the columns that stand for the `values` in a model: the number itself, or indicators."""
        return values[:, None] if self.encoding is None else self.encoding[self._codes(values)]

    def decoded(self, values: Array) -> Any:
        """Return some values as a column of the data has them."""
        return values if self.levels is None else pd.Categorical.from_codes(self._codes(values), pd.Index(self.levels))

    def unrecorded(self, groups: Mapping[str, Array]) -> list[str]:
        """Return the groups with patients of whom none has a value, not even one that was imputed elsewhere."""
        values = self.values if self.draws is None else self.draws[0]
        return [group for group, rows in groups.items() if rows.any() and np.isnan(values[rows]).all()]

    @staticmethod
    def why_not_imputed(name: str, group: str) -> str:
        """Return the message that the covariate of this `name` is never recorded in a `group`."""
        whom = PATIENTS.get(group) or f"patient of {group.partition(': ')[2]}"
        return (
            f"Covariate {name!r} is recorded for no {whom}, so it cannot be imputed: nothing shows how the "
            "groups differ in it. Leave it out of the covariates, and judge it as an unmeasured confounder, with the "
            "sensitivity analysis for participation. Or use a covariate that every source has in its place."
        )

    def notices(self, name: str, groups: Mapping[str, Array]) -> list[Notice]:
        """Return a count of the gaps in the covariate of this `name`, and warnings where `groups` have too many."""
        counts = {group: (int(np.isnan(self.values[rows]).sum()), int(rows.sum())) for group, rows in groups.items()}
        by_group = [f"{n:,} of {counted(size, PATIENTS[group])}" for group, (n, size) in counts.items() if n]
        tally = " and ".join(by_group)
        if len(by_group) > 1:
            tally = f"{counted(np.isnan(self.values).sum(), 'patient')}: {tally}"
        notices = [Notice("missing_covariate", f"Covariate {name!r} is missing for {tally}. No row is dropped.")]
        for group, (missing, size) in counts.items():
            if group in self.unrecorded(groups):
                notices.append(Notice("never_recorded", self.why_not_imputed(name, group), "warning"))
            elif size - missing < max(min(_FEWEST_KNOWN, size / 2), _LEAST_KNOWN_SHARE * size):
                message = (
                    f"Covariate {name!r} is known for only {size - missing:,} of {counted(size, PATIENTS[group])}. "
                    "The adjustment for it rests on the assumption that it is missing at random, and on few values."
                )
                notices.append(Notice("mostly_missing", message, "warning"))
        return notices
