"""What a data file's columns seem to be, by their names and their values."""

import re
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..common.checks import as_list
from ..common.labels import UNREADABLE, describe_values, display, normalise_name, value_labels, yes_or_no
from ..common.units import is_time_unit, unit_in_name
from ..ingest import column_names
from ..ingest.checks.population import source_column
from ..ingest.checks.repeats import imputation_column
from ..ingest.files import read_with_notices
from ..ingest.roles import MOST_VISITS
from ..ingest.values.groups import find_external
from ..ingest.visits import numbered_like, surely_visits

_GROUP_WORDS = {
    "concurrent_value": re.compile(r"(concurrent|internal|randomi[sz]ed)([ _-]?controls?)?"),
    "control_value": re.compile(
        r"placebo|pbo|controls?|untreated|soc|(external|historical|registry)([ _-]?controls?)?"
    ),
}
_MOST_SERIES = 30


class DataFile:
    """A file's columns, and the roles that they seem to have."""

    def __init__(self, path: Path, options: dict[str, Any]) -> None:
        self.path = path
        frame = read_with_notices(path, **{key: value for key, value in options.items() if key != "date_format"})[0]
        self.unreadable = frame.attrs.get(UNREADABLE, {})
        self.imputation = imputation_column(frame)
        if self.imputation is not None:  # the original data if they are there, and else one of the completed tables
            first = frame[self.imputation] == frame[self.imputation].iloc[0]
            frame = frame[first].drop(columns=self.imputation)
        self.labels = {name: value_labels(frame, name) for name in frame}
        frame.attrs = {}
        self.frame = frame.loc[:, ~frame.columns.duplicated()]
        spelling = {normalise_name(name): name for name in self.frame if name not in self.unreadable}
        self.guess: dict[str, Any] = {
            role: next((spelling[name] for name in names.split() if name in spelling), None)
            for role, names in column_names.USUAL_NAMES.items()
        }
        if normalise_name(self.guess["arm"]) == "a" and not self.is_flag(self.guess["arm"]):
            self.guess["arm"] = None
        self.long = self.guess["id"] is not None and self.frame[self.guess["id"]].dropna().duplicated().any()

    def describe(self, name: str) -> str:
        """Return a phrase on the column of this `name`: its kind, its values and how many are missing."""
        column, labels = self.frame[name], self.labels[name]
        kind = (
            "date"
            if column.dtype.kind == "M"
            else "number"
            if column.dtype.kind in "iuf" and not labels
            else "category"
        )
        distinct, missing = column.nunique(), column.isna().sum()
        values = describe_values(column, labels) if distinct <= 6 else f"{distinct} values"
        return f"{kind}: {values}" + (f"; {missing} missing" if missing else "")

    def is_flag(self, name: str) -> bool:
        """Tell whether the column of this `name` holds only yes and no."""
        values = self.frame[name].dropna().unique()
        return 0 < len(values) <= 2 and all(yes_or_no(str(value).partition(":")[0]) is not None for value in values)

    @cached_property
    def series(self) -> list[str]:
        """In a wide file, the longest run of numbered columns that end in the outcome and lose patients on the way."""
        numbers = [] if self.long else [name for name in self.frame if self.frame[name].dtype.kind in "iuf"]
        ends = [name for name in numbers if self.frame[name].isna().any() or column_names.is_numbered_outcome(name)]
        ends = [self.guess["outcome"]] if self.guess["outcome"] else ends
        runs = [[*numbered_like(numbers, name)[1 - MOST_VISITS :], name] for name in ends[-_MOST_SERIES:]]
        fading = [run for run in runs if len(run) > 1 and self.frame[run].count().is_monotonic_decreasing]
        return max(reversed(fading), key=len, default=[])

    @property
    def is_timed(self) -> bool:
        """Whether the outcome is a time to event: ADaM's, or one in a file that seems to have no other."""
        guess = self.guess
        return bool(guess["censor"] or (guess["time"] and guess["event"] and not (guess["outcome"] or self.series)))

    @property
    def outcome(self) -> Any:
        """The name of the column that seems to be the outcome, or None."""
        return (
            self.series[-1] if self.series else self.guess["outcome"] or (self.guess["time"] if self.is_timed else None)
        )

    @property
    def time_unit(self) -> str | None:
        """The unit of time that a unit column or the time column's name states, or None."""
        units = self.frame[self.guess["unit"]].dropna().unique() if self.guess["unit"] else []
        return (
            normalise_name(units[0]) if len(units) == 1 and is_time_unit(units[0]) else unit_in_name(self.guess["time"])
        )

    @cached_property
    def groups(self) -> dict[str, Any]:
        """The keys that name the groups, as far as they are needed. One that the file does not settle is None."""
        arm = self.guess["arm"]
        if arm is None:
            return {}
        names = {value: display(self.labels[arm].get(value, value)) for value in self.frame[arm].dropna().unique()}
        guessed: dict[str, Any] = {}
        treated = [value for value, name in names.items() if yes_or_no(name) == 1]
        if not all(yes_or_no(name) is not None for name in names.values()):
            named = {
                key: [name for name in names.values() if words.fullmatch(normalise_name(name))]
                for key, words in _GROUP_WORDS.items()
            }
            treated = [
                value for value, name in names.items() if not any(name in matching for matching in named.values())
            ]
            guessed = {key: matching[0] for key, matching in named.items() if len(matching) == 1}
            if len(named["control_value"]) == 2 and not named["concurrent_value"]:  # such as placebo and registry
                guessed = dict.fromkeys(named)
            guessed["trial_value"] = names[treated[0]] if len(treated) == 1 else None
            guessed = {"control_value": None} | guessed if len(names) > 2 else guessed
        if len(treated) == 1 and "concurrent_value" not in guessed:
            table = self.frame.drop(columns=list(self.unreadable), errors="ignore")
            rows = self.frame[arm].isin(treated).to_numpy()
            source = source_column(table, self.labels, rows)
            if source is not None:
                others = table[source][~table[source].isin(table[source][rows])].unique()
                guessed["source"] = source
                external = find_external(table[source], self.labels[source])
                if external is None or external[rows].any():
                    guessed["external_value"] = display(others[0]) if len(others) == 1 else None
        return guessed

    def may_be(self, roles: list[str], name: str) -> bool:
        """Tell whether a column could have one of some roles that no column's name suggests."""
        column = self.frame[name]
        could = {"outcome": column.dtype.kind in "iuf" or column.nunique() == 2, "arm": 2 <= column.nunique() <= 4}
        return any(could[role] for role in roles) and not column_names.is_baseline(name)

    def why_unfit(self, name: str) -> str | None:
        """Return why the column of this `name` cannot be a baseline covariate, or None if nothing shows that."""
        if name in self.unreadable:
            return f"it {self.unreadable[name]}"
        if column_names.follows_baseline(name) and (self.long or normalise_name(self.guess["id"]) == "usubjid"):
            return "known only after baseline"
        if name in self.series and (surely_visits(self.series) or name != self.series[0]):
            return "a visit"
        if column_names.describes_records(name) and self.long:
            return "describes the record"
        keys = [self.frame[self.guess[role]] for role in ("id", "parameter") if self.guess[role]]
        if self.long and self.frame[name].groupby(keys, observed=True).nunique().max() > 1:
            return "changes between visits"
        if column_names.is_patient(name):
            return "identifies the patient"
        return self._gives_away(name)

    def _gives_away(self, name: str) -> str | None:
        """Return why the column `name` reveals the arm, completion or the outcome, or None if it does not."""
        column, arm, visits = self.frame[name], self.guess["arm"], self.frame[self.series or as_list(self.outcome)]
        if arm and column.groupby(self.frame[arm], observed=True).nunique(dropna=False).max() == 1:
            return "follows from the arm" if column.nunique() > 1 else "has one value"
        if self.is_flag(name) and not self.long:
            answers = column.map(yes_or_no, na_action="ignore")
            if any(
                seen.nunique() > 1 and answers.groupby(seen).nunique().max() == 1 and answers.nunique() > 1
                for _, seen in visits.notna().items()
            ):
                return "says who completed"
        if column_names.is_follow_up(name) or (self.is_flag(name) and column_names.is_numbered_completion(name)):
            return "describes the follow-up"
        numbers = self.series and column.dtype.kind in "iuf"
        return "the sum of the visits" if numbers and np.allclose(visits.sum(axis=1), column.astype(float)) else None
