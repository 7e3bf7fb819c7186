"""The patients' baseline covariates, with their gaps."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from ..common.checks import Array, check_name
from ..common.labels import normalise_name
from .gaps import Gap

NO_COVARIATE = "(no covariate)"  # the constant that takes their place in an unadjusted analysis
FEW_VALUES = 5  # up to which a number is described by its values, as a category is


@dataclass(frozen=True)
class Covariates:
    """The baseline covariates, with one row a patient.

    Attributes
    ----------
    x : ndarray
        The encoded covariates, with NaN where a number is missing.
    columns : dict
        Each covariate's positions in `x`.
    feature_names : list of str
        The names of the columns of `x`.
    levels : dict of list
        Each category's levels, in the order in which they are shown.
    gaps : dict of Gap
        The covariates that have missing values, with any completed tables.
    auxiliary : dict of ndarray
        Encoded columns that serve only to impute the gaps.
    given_places : tuple of int
        If the completed tables are the user's own, the place in which each was given.
    """

    x: Array
    columns: dict[str, Array]
    feature_names: list[str]
    levels: dict[str, list[str]] = field(default_factory=dict)
    gaps: dict[str, Gap] = field(default_factory=dict)
    auxiliary: dict[str, Array] = field(default_factory=dict)
    given_places: tuple[int, ...] = ()

    def take(self, rows: Array) -> "Covariates":
        """Return the covariates of some `rows` of the patients."""
        return replace(
            self,
            x=self.x[rows],
            gaps={name: gap.take(rows) for name, gap in self.gaps.items()},
            auxiliary={name: columns[rows] for name, columns in self.auxiliary.items()},
        )

    @property
    def measured(self) -> list[str]:
        """The covariates' names."""
        return [name for name in self.columns if name != NO_COVARIATE]

    def named(self, name: str, kind: str = "covariate") -> str:
        """Return a covariate's own spelling of its `name`. Refuse an unknown name, calling it a `kind` of thing."""
        if name not in self.columns:
            name = {normalise_name(column): column for column in self.columns}.get(normalise_name(name), name)
        check_name(kind, name, self.columns)
        return name

    def positions(self, names: list[str]) -> Array:
        """Return the columns of `x` that encode the covariates with these `names`."""
        return np.sort(np.concatenate([np.empty(0, dtype=int), *(self.columns[name] for name in names)]))

    def incomplete(self, names: Iterable[str]) -> Array:
        """Tell who lacks any of the covariates with these `names`."""
        missing = [np.isnan(self.gaps[name].values) for name in names if name in self.gaps]
        return np.any([np.zeros(len(self.x), dtype=bool), *missing], axis=0)

    def block(self, name: str) -> Array:
        """Return one covariate's columns of `x`, with NaN where it is missing, even if it is a category."""
        return np.where(self.incomplete([name])[:, None], np.nan, self.x[:, self.columns[name]])

    def completed(self, number: int) -> "Covariates":
        """Return the covariates as the completed table with this `number` has them."""
        x, gaps = self.x.copy(), {}
        for name, gap in self.gaps.items():
            assert gap.draws is not None
            gaps[name] = replace(gap, values=gap.draws[number], draws=None)
            x[:, self.columns[name]] = gap.encoded(gaps[name].values)
        return replace(self, x=x, gaps=gaps, given_places=())

    def without_imputations(self) -> "Covariates":
        """Return these covariates without their completed tables."""
        return replace(self, gaps={name: replace(gap, draws=None) for name, gap in self.gaps.items()}, given_places=())

    def without(self, name: str) -> "Covariates":
        """Return all the covariates but one. If none is left, a constant takes their place."""
        kept = [each for each in self.columns if each != name]
        if not kept:
            x, columns = np.zeros((len(self.x), 1)), {NO_COVARIATE: np.zeros(1, dtype=int)}
            return replace(self, x=x, columns=columns, feature_names=[NO_COVARIATE], gaps={}, levels={})
        places, ends = self.positions(kept), np.cumsum([len(self.columns[each]) for each in kept])
        return replace(
            self,
            x=np.ascontiguousarray(self.x[:, places]),
            columns=dict(zip(kept, np.split(np.arange(len(places)), ends[:-1]), strict=True)),
            feature_names=[self.feature_names[place] for place in places],
            gaps={each: gap for each, gap in self.gaps.items() if each != name},
        )
