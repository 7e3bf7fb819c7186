"""Patients whose eligibility is not known, and the source from which it is imputed."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..common.checks import Array

if TYPE_CHECKING:  # a source is itself some patients
    from .patients import Patients


class OpenRule(NamedTuple):
    """A rule on an incomplete `column`: for whom it is `unknown`, and whose value is known and `passes`."""

    column: str
    unknown: Array
    passes: Array


@dataclass(frozen=True)
class Screening:
    """What ``if_missing: impute`` needs.

    Attributes
    ----------
    source : Patients
        The analysed patients, and those who are known to fail one of the `rules`, whose rows are `ineligible`.
    places : ndarray of int
        Each analysed patient's row in it.
    draws : ndarray of bool or None
        Which analysed patients are eligible, with a row for each completed table.
    """

    source: "Patients"
    places: Array
    ineligible: Array
    rules: list[OpenRule]
    draws: Array | None = None

    def take(self, rows: Array) -> "Screening":
        """Return the screening of some `rows` of the analysed patients."""
        return replace(self, places=self.places[rows], draws=None if self.draws is None else self.draws[:, rows])

    @property
    def unknown(self) -> Array:
        """Whether each analysed patient's eligibility is unknown under any of the rules."""
        return np.any([rule.unknown[self.places] for rule in self.rules], axis=0)

    def with_ineligible(self) -> Any:
        """Return the analysed patients, and after them the ineligible ones."""
        return self.source.among(np.r_[self.places, self.ineligible])

    def eligible(self, table: int) -> Array:
        """Tell which analysed patients are eligible in the completed table with this number."""
        assert self.draws is not None
        return self.draws[table % len(self.draws)]
