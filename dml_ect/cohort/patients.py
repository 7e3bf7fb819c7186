"""The validated data, as a few records of plain arrays."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ect_learners import find_bounds

from ..common.checks import Array
from .controls import Tally
from .covariates import Covariates
from .groups import Groups, Units
from .names import Names
from .outcome import Outcome
from .screening import Screening


def relative_weights(given: Array | None, treated: Array) -> Array:
    """Return each patient's weight in the target population, on the scale where the treated average 1.

    The user has `given` the weights, or None.
    """
    return np.ones(len(treated)) if given is None else given / given[treated].mean()


@dataclass(frozen=True)
class Patients:
    """The patients of an analysis. Each record has one row a patient.

    Attributes
    ----------
    covariates, outcome, groups, units
        What was measured at baseline, how they fared, who is in which group, and who is not independent of whom.
    names : Names
        What reports call the treatments and the outcome.
    given_weights : ndarray or None
        The user's ``omega(X)``, for every group: how much patients with those covariates count in the target.
    screening : Screening or None
        Whose eligibility is imputed.
    years : ndarray or None
        Each index date as a year with its fraction, or NaN, if any source gives them.
    """

    covariates: Covariates
    outcome: Outcome
    groups: Groups
    units: Units = Units()
    names: Names = Names()
    given_weights: Array | None = None
    screening: Screening | None = None
    years: Array | None = None

    def __len__(self) -> int:
        return len(self.outcome.y)

    def among(self, rows: Array) -> "Patients":
        """Return the given rows, with their clusters."""
        return Patients(
            self.covariates.take(rows),
            self.outcome.take(rows),
            self.groups.take(rows),
            self.units.take(rows),
            self.names,
            None if self.given_weights is None else self.given_weights[rows],
            self.screening and self.screening.take(rows),
            None if self.years is None else self.years[rows],
        )

    def take(self, rows: Array) -> "Patients":
        """Return the given rows as independent patients, without clusters."""
        taken = self.among(rows)
        return replace(taken, units=Units(None, taken.units.persons))

    def against(self, rows: Array) -> "Patients":
        """Return the patients of one comparison: the treated and one group of controls, who are in these `rows`."""
        controls = self.groups.controls.of_comparison(rows)
        if controls is self.groups.controls and rows.all():
            return self
        compared = self.among(rows)
        return replace(compared, groups=replace(compared.groups, controls=controls))

    @property
    def n_units(self) -> int:
        """The number of clusters, or else of patients."""
        return len(self.units.totals(self.groups.treated))

    @property
    def n_imputations(self) -> int:
        """How many completed tables there are; 0 if nothing is imputed."""
        incomplete = filter(None, [*self.covariates.gaps.values(), self.screening])
        return next((len(each.draws) for each in incomplete if each.draws is not None), 0)

    @property
    def takes_indicators(self) -> bool:
        """Whether an indicator can stand for a gap. Eligibility, and weights to a baseline table, need the values."""
        return not self.screening and "control" in self.groups.controls.modelled_arms

    def imputation(self, number: int) -> "Patients":
        """Return the patients as one completed table has them. After the last table, the first comes again."""
        if not self.n_imputations:
            return self
        return replace(self, covariates=self.covariates.completed(number % self.n_imputations), screening=None)

    def without_imputations(self) -> "Patients":
        """Return these patients without their completed tables, or their imputed eligibility."""
        screening = self.screening and replace(self.screening, draws=None)
        return replace(self, covariates=self.covariates.without_imputations(), screening=screening)

    def until(self, visit: int) -> "Patients":
        """Return the patients with an earlier `visit` as the final one."""
        return replace(self, outcome=self.outcome.until(visit))

    def all_attend(self, visit: int) -> bool:
        """Tell whether every group has an earlier `visit`."""
        assert self.outcome.follow_up is not None
        return all(visit in self.outcome.follow_up.schedule(rows) for rows in self.groups.values())

    def scale_differs(self, visit: int) -> str | None:
        """Return how an earlier `visit`'s spread differs from the final one's, or None if it suggests no other scale.

        Spread usually grows with time, so a smaller one must differ by more.
        """
        follow_up = self.outcome.follow_up
        assert follow_up is not None
        both = np.column_stack([follow_up.earlier[:, visit], self.outcome.y])
        by_group = (both[rows & np.isfinite(both).all(axis=1)] for rows in self.groups.values())
        arms = [pairs - pairs.mean(axis=0) for pairs in by_group if len(pairs)]
        earlier, final = np.vstack([*arms, np.zeros((1, 2))]).std(axis=0)
        if self.outcome.two_valued or not final or 1 / 6 < earlier / final < 2.5:
            return None
        return (
            f"{follow_up.names[visit]!r} may be on another scale: its standard deviation is "
            f"{earlier / final:.2g} times the final outcome's."
        )

    @cached_property
    def strata(self) -> Array:
        """0 and 1 for control dropouts and completers, 2 and 3 for the trial's."""
        return 2 * self.groups.treated + self.outcome.completed

    @property
    def seen(self) -> Array:
        """The outcomes that were observed, in both arms."""
        return self.groups.controls.seen(self.outcome, self.groups.treated)

    @cached_property
    def bounds(self) -> tuple[float, float]:
        """The outcome's floor and ceiling, stated or found; infinite where there is none."""
        return self.outcome.two_values or find_bounds(self.seen, self.outcome.stated_bounds)

    @property
    def has_ratios(self) -> bool:
        """Whether the outcome cannot be negative, so that a ratio of its means makes sense."""
        return bool(self.seen.min() >= 0) and not -np.inf < self.outcome.stated_bounds[0] < 0

    @property
    def tallies(self) -> dict[str, Tally]:
        """Each group's counts of rows."""
        return self.groups.controls.tally(self.groups, self.outcome.completed)

    @property
    def people(self) -> dict[str, int] | None:
        """Each group's number of patients, if a patient may have several rows."""
        persons = self.units.persons
        if persons is None:
            return None
        repeats = {name: int(rows.sum()) - len(np.unique(persons[rows])) for name, rows in self.groups.items()}
        return {name: tally.total - repeats[name] for name, tally in self.tallies.items()}

    def counts(self) -> pd.DataFrame:
        """Return the `tallies` as a table, with any `people` in the column ``patients``."""
        table = pd.DataFrame(list(self.tallies.values()), list(self.tallies))
        if table["completed"].isna().any():
            table = table.astype({"completed": "Int64", "dropped_out": "Int64"})
        return table if self.people is None else table.assign(patients=list(self.people.values()))

    def describe_counts(self) -> str:
        """Return the `tallies` as text, for a message."""
        return describe_tallies(self.tallies)


def describe_tallies(tallies: dict[str, Tally]) -> str:
    """Return some groups' counts as text, for a message."""
    return "; ".join(
        f"{group}: {tally.total} with a published outcome"
        if tally.completed is None
        else f"{group}: {tally.completed} completed, {tally.dropped_out} dropped out"
        for group, tally in tallies.items()
    )
