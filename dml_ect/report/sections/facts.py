"""What every section needs: the results, the words for them, and how to write an estimate."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

from ...analyses import Results
from ...analyses.effect.estimates import Effect
from ...analyses.planning.methods import Methods
from ...cohort.names import Names
from ...common import numbers
from ...common.notices import Notice
from ...common.words import Words
from ...estimation.inference.estimates import Estimate
from .. import tables
from ..tables import Column, Row
from .notices import for_reader

T = TypeVar("T")


def present(result: T | None) -> T:
    """Return the `result` of an analysis that applies, since its section is being written."""
    assert result is not None
    return result


def p_is(pval: float) -> str:
    """Return a p-value as it stands in a sentence, such as "p = 0.03" or "p <0.0001"."""
    return f"p = {numbers.p_value(pval)}" if pval >= 1e-4 else f"p {numbers.p_value(pval)}"


def listed(items: list[str], most: int = 12) -> str:
    """Return some `items` joined with commas and "and", with a count of those past the `most`."""
    items = items if len(items) <= most else [*items[: most - 1], f"{len(items) - most + 1} more"]
    return " and ".join([", ".join(items[:-1]), items[-1]] if len(items) > 1 else items)


@dataclass(frozen=True)
class Facts:
    """The `results` of an analysis, and how its report writes them."""

    results: Results

    @property
    def methods(self) -> Methods:
        """The record of what the analysis ran."""
        return self.results.methods

    @property
    def words(self) -> Words:
        """The words for this follow-up and this kind of controls."""
        return self.methods.words

    @property
    def names(self) -> Names:
        """What the report calls the treatments, the outcome and the covariates."""
        return self.methods.names

    @property
    def primary(self) -> Effect:
        """The effect under the primary score."""
        return self.results.effects["primary"]

    @property
    def level(self) -> str:
        """The confidence level, as a percentage."""
        return numbers.percent(self.results.level)

    @property
    def precision(self) -> float:
        """The size that sets the decimals of every number in the outcome's units, so that none is rounded two ways."""
        return self.primary.upper - self.primary.lower

    @cached_property
    def notices(self) -> list[Notice]:
        """The analysis's notices, as the report's reader gets them."""
        return for_reader(self.results.notices, self.names)

    def both(self, by_arm: Mapping[str, str]) -> str:
        """Return a clause that says what each arm has, given its figure as text."""
        return " and ".join(f"{by_arm[arm]} with {name}" for arm, name in self.words.treatments.items())

    def labelled(self, title: str, field: str) -> Column:
        """Return a column whose `field` names a column of the data, which is shown by its label."""
        return tables.labelled(title, field, self.names.label)

    @property
    def trial_dropout(self) -> bool:
        """Whether any trial patient's outcome is unobserved for a reason that may depend on it."""
        ignorable = self.results.diagnostics.reasons.query("handling == 'ignorable'")["trial"].sum()
        return bool(self.results.data.dropouts["trial"] > ignorable)

    def size(self, value: float) -> str:
        """Return a `value` in the outcome's units as text, with the unit."""
        return self.results.endpoint.written(numbers.number(value, self.precision))

    def estimate(self, effect: Estimate) -> str:
        """Return an `effect` in the outcome's units as text, with its interval."""
        lower, upper = (numbers.number(end, self.precision) for end in (effect.lower, effect.upper))
        return f"{self.size(effect.coef)} ({self.level} interval {lower} to {upper})"

    def ratio(self, row: Row) -> str:
        """Return the ratio in a `row` as text, with its interval."""
        value, ends = numbers.ratio(row)
        return f"{value} ({self.level} interval {ends})"

    def estimate_columns(self, title: str = "Effect", se: bool = True) -> list[Column]:
        """Return the columns of an estimate under a `title`, its `se` if wanted, its interval and its p-value."""
        columns = [tables.number(title, "coef", self.precision)]
        if se:
            columns.append(tables.number("Standard error", "se", self.precision))
        return [*columns, tables.interval(f"{self.level} interval", self.precision), tables.p_value()]

    def group_counts(self) -> list[Column]:
        """Return a column for each group's count."""
        return [tables.count(f"{title}, n", group) for group, title in self.words.groups.items()]
