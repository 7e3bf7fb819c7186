"""A rule of eligibility, and who meets it."""

import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from difflib import SequenceMatcher
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from ..common.checks import Array, as_list, counted, few
from ..common.labels import (
    MISSING_WORDS,
    describe_values,
    display,
    is_stored_as,
    label_key,
    matches,
    name_rows,
    normalise_name,
    sex_of,
    spelling,
    yes_or_no,
)
from ..common.notices import Finding, Notice
from .checks.suspects import notice_codes, says_unknown
from .values.columns import check_finite, to_numbers
from .values.date_formats import standard_dates
from .values.dates import date_ranges, holds_dates, to_days

LIMITS = {"min": "at least", "above": "above", "max": "at most", "below": "below"}
_TESTS = {"min": np.greater_equal, "above": np.greater, "max": np.less_equal, "below": np.less}
_MOST_SPELLINGS = 200  # a column with more values is no category
_NUMERALS = re.compile(r"\d+|\b[ivx]+[a-c]?\b|\b[a-e]\b|[+<>]")  # which tell stage II from stage III


def limit_value(limit: Any, of_dates: bool = False) -> tuple[float, bool]:
    """Return a limit as a number, and whether it is a date, which counts in days.

    For a column `of_dates`, a number such as 20160101 is a date too.
    """
    number = None if isinstance(limit, bool) else label_key(limit)
    if isinstance(number, int | float) and not of_dates:
        return float(number), False
    try:
        first, last = (each[0] for each in date_ranges(standard_dates(pd.Series([limit]))))
    except ValueError:
        first = last = np.nan
    if first == last:
        return float(first), True
    if isinstance(number, int | float):
        return float(number), False
    raise ValueError(f"A limit must be a number, or a whole date such as 2020-12-31; got {limit!r}.")


def _holding(distinct: pd.Series, wanted: object, labels: Mapping[Hashable, str]) -> Array:
    """Tell which of a column's distinct values are a `wanted` one, in any spelling: Y is Yes, and M is Male."""
    rows = matches(distinct, [wanted], labels)
    if wanted is None or len(distinct) > _MOST_SPELLINGS:
        return rows
    shown = [labels.get(value, value) for value in distinct]
    known = [value for value in shown if not says_unknown(display(value))]
    if sex_of(wanted) and all(map(sex_of, known)):
        return rows | np.array([sex_of(value) == sex_of(wanted) for value in shown], dtype=bool)
    of_answers = all(yes_or_no(value) is not None for value in known)
    if not (isinstance(spelling(wanted), str) or of_answers):  # among other letters N is no answer, and 01 is not 1
        return rows
    return rows | np.array([spelling(value) == spelling(wanted) for value in shown], dtype=bool)


def _kind(value: object) -> set[str]:
    """Tell whether a value may be a yes or no, a number, or a name."""
    kinds = {"name"} if isinstance(label_key(value), str) else {"number"}
    return kinds if yes_or_no(value) is None else kinds - {"name"} | {"answer"}


def _is_near(value: object, listed: Any) -> bool:
    """Tell whether a value may be a listed one, spelt in full, cut short or mistyped."""
    one, other = (normalise_name(display(each)) for each in (value, listed))
    if _NUMERALS.findall(one) != _NUMERALS.findall(other) or min(len(one), len(other)) < 4:
        return False
    return one.startswith(other) or other.startswith(one) or SequenceMatcher(None, one, other).ratio() >= 0.9


@dataclass(frozen=True)
class Criterion:
    """An entry under ``eligibility``. `limits` holds any of `LIMITS`, and `barred` the values under ``except``."""

    column: str
    stated_label: str | None
    values: Any
    barred: Any
    limits: Mapping[str, Any]
    if_missing: Literal["exclude", "keep", "impute"] | None
    group: str | None

    @property
    def label(self) -> str:
        """The rule's stated label, or else a clause made from its column and limits."""

        def listed(values: object, word: str) -> str:
            return f" {word} ".join("empty" if each is None else display(each) for each in as_list(values))

        parts = [f"{LIMITS[key]} {display(limit)}" for key, limit in self.limits.items()]
        parts += [] if self.values is None else [listed(self.values, "or")]
        parts += [] if self.barred is None else [f"not {listed(self.barred, 'or')}"]
        return self.stated_label or f"{self.column} is {' and '.join(parts)}"

    def numeric_limits(self, of_dates: bool = False) -> dict[str, tuple[float, bool]]:
        """Return the `limit_value` of each limit.

        `of_dates` says that the column holds dates.
        """
        return {key: limit_value(limit, of_dates) for key, limit in self.limits.items()}

    def verdicts(self, column: pd.Series, labels: Mapping[Hashable, str], where: str, notices: list[Notice]) -> Array:
        """Return 1 for each row that meets the rule, 0 for each that fails it, and NaN where that is not known.

        `where` names the file or table in a message. Whatever the user should know is added to the `notices`.
        """
        codes, found = pd.factorize(column)
        distinct = pd.Series(found, name=column.name)
        blank = np.array([normalise_name(value) in MISSING_WORDS for value in found] + [True])
        meets = np.ones(len(found) + 1, dtype=bool)
        if self.limits:
            meets[:-1] = self._within(distinct, column, where, notices)
        for listed, wanted in ((self.values, True), (self.barred, False)):
            if listed is not None:
                holding = {each: _holding(distinct, each, labels) for each in as_list(listed)}
                held = np.r_[np.any(list(holding.values()), axis=0), None in holding]
                meets, blank = meets & (held == wanted), blank & ~held
                absent = [each for each, rows in holding.items() if each is not None and not rows.any()]
                notices += self._remarks(column, labels, list(found[~(held | blank)[:-1]]), absent, wanted, where)
        return np.where(blank, np.nan, meets)[codes]

    def _within(self, distinct: pd.Series, column: pd.Series, where: str, notices: list[Notice]) -> Array:
        """Return whether each of a column's `distinct` values lies within the rule's limits.

        `where` names the file or table in a message. Whatever the user should know is added to the `notices`.
        """
        dated = holds_dates(distinct)
        limits = self.numeric_limits(dated)
        if any(is_date != dated for _, is_date in limits.values()) and distinct.notna().any():
            kinds = ("numbers", "dates")
            raise ValueError(
                f"The rule “{self.label}” has {kinds[not dated]} as limits, but {column.name!r} of {where} does not."
            )
        try:
            numbers = np.floor(to_days(distinct)) if dated else to_numbers(distinct)
        except ValueError:
            try:
                to_days(column) if dated else to_numbers(column)  # this error names the file's own rows
            except ValueError as error:
                raise ValueError(
                    f"The rule “{self.label}” cannot be applied to {where}. {error} List what means missing under "
                    "missing_values, and give others a number with recode."
                ) from None
            raise
        if not dated:
            values = to_numbers(column)
            check_finite(column, values)
            notices += notice_codes(column, values) + self._notice_fractions(column, values, where)
            for limit, _ in limits.values():
                numbers = np.where(is_stored_as(numbers, limit), limit, numbers)
        return np.all([_TESTS[key](numbers, limit) for key, (limit, _) in limits.items()], axis=0)

    def _notice_fractions(self, column: pd.Series, values: Array, where: str) -> list[Notice]:
        """Return a notice of a limit that looks like a percentage, on `values` that look like fractions.

        `where` names the file or table in a message.
        """
        known, limits = values[np.isfinite(values)], [limit for limit, _ in self.numeric_limits().values()]
        if not (len(known) and known.min() >= 0 and known.max() <= 2 and (known % 1).any() and max(limits) >= 20):
            return []
        message = (
            f"The rule “{self.label}” seems to be in percent, but {column.name!r} of {where} runs from "
            f"{known.min():g} to {known.max():g}."
        )
        advice = "State each source's unit under units, as percent or fraction."
        return [Finding.of("scale", message, column.name, advice=advice)]

    def _remarks(
        self,
        column: pd.Series,
        labels: Mapping[Hashable, str],
        others: list[object],
        absent: list[object],
        wanted: bool,
        where: str,
    ) -> list[Notice]:
        """Return notices of what the rule may have meant to list, or to treat as missing.

        `others` are the column's values that it does not list, and `absent` those that it lists and no row has. The
        rule lists values that are `wanted`, or else barred. `where` names the file in a message.
        """
        start, name, notices = f"The rule “{self.label}”:", column.name, list[Notice]()
        shown = {each: display(labels.get(each, each)) for each in others}
        unknown = [each for each in others if says_unknown(shown[each], str(name))]
        known = [each for each in others if each not in unknown]
        listed = as_list(self.values if wanted else self.barred)
        alike = [each for each in known if any(_is_near(shown[each], value) for value in absent)]
        alike += [each for each in known if yes_or_no(each) is not None and spelling(each) in map(spelling, listed)]
        if not wanted and len(absent) == len(listed):  # so the rule would leave nobody out
            alike += [each for each in known if all(_kind(shown[each]).isdisjoint(_kind(value)) for value in absent)]
        if alike:
            message = (
                f"{start} {name!r} of {where} has {few(dict.fromkeys(shown[each] for each in alike))}, which is not "
                f"taken for {few(listed)}."
            )
            advice = "If it means the same, list it too, or recode it."
            notices.append(
                Finding.of("spelling", message, name, name_rows(column, column.isin(alike).to_numpy()), advice=advice)
            )
        elif absent:
            message = f"{start} no row of {where} has {few(absent)}. {name!r} holds {describe_values(column, labels)}."
            notices.append(Notice("eligibility_values", message, "info" if wanted else "note"))
        if unknown:
            message = (
                f"{start} {few(unknown)} in {where} is taken for a value that {'fails' if wanted else 'meets'} it."
            )
            advice = "If it means missing, list it under missing_values, and set if_missing."
            rows = name_rows(column, column.isin(unknown).to_numpy())
            notices.append(Finding.of("eligibility_unknown", message, name, rows, advice=advice))
        return notices

    def settled(self, verdicts: Array, among: Array, where: str, unit: str = "patient") -> Array:
        """Return the verdicts with ``if_missing`` applied. It is needed if any of the rows `among` depends on it.

        `where` names the file in the error, and `unit` is what its rows are.
        """
        if self.if_missing is None and (count := np.isnan(verdicts[among]).sum()):
            raise ValueError(
                f"The rule “{self.label}” needs {self.column!r}, which is missing for {counted(count, unit)} of "
                f"{where}. Set its if_missing to exclude, keep or impute."
            )
        return verdicts if self.if_missing == "impute" else np.nan_to_num(verdicts, nan=self.if_missing != "exclude")


class Limited(NamedTuple):
    """The `values` that one `group`'s eligible patients have in a column that a `rule` limits."""

    rule: Criterion
    group: str
    values: Array
