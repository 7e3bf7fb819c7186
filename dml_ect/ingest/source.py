"""A source of patients, and what the controls' description takes from the trial's."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from ..common.checks import as_list, few
from ..common.labels import describe_values, normalise_name
from ..common.notices import Notice
from . import column_names
from .criteria import Criterion
from .findings import Accept
from .roles import Roles, Status
from .table import File, Table
from .visits import varying_name, visit_name
from .windows import Timeline


@dataclass(frozen=True, kw_only=True)
class Source(Roles):
    """The roles of one source's columns, and its files: `records`, and perhaps a subject-level one to join to them.

    `keeps` is a column and the value that this source's patients have in it. `trial_arm` is one that, in a source of
    controls, must not occur. `own_filters` says that the user has chosen its rows, so that no filter of the trial's is
    taken over. `file_unit` is that of its times. Its files may lack the `entry`, `origin` and `line` if the other
    source has them, and the `earlier` visits if those are `inherited`. Its own rules of `eligibility` are in its own
    units and spelling, and the `shared_rules` in the trial's. A source `of_controls` has a `name` if it is one of
    several. For a further outcome, `decided` has the rules' verdicts for the primary one, and `base` the column of
    dated visits that was its BASE.

    A trial's source may be `absent`, and then only says how to read the controls, or have `no_outcomes` yet. It has the
    findings that the user will `accept`, and says whether the reading is `for_plan`, which needs the data's digests.
    """

    records: File
    subjects: File | None = None
    carried_forward: Mapping[str, Any] | None = None
    keeps: tuple[str, Any] | None = None
    trial_arm: tuple[str, Any] | None = None
    own_filters: bool = False
    file_unit: str | None = None
    inherited: bool = False
    absent: bool = False
    no_outcomes: bool = False
    name: str | None = None
    timeline: Timeline | None = None
    shared_rules: Sequence[Criterion] = ()
    eligibility: Sequence[Criterion] = ()
    accept: Accept = field(default_factory=dict)
    for_plan: bool = False
    of_controls: bool = False
    decided: pd.DataFrame | None = field(default=None, compare=False, repr=False)
    base: str | None = None

    @property
    def key(self) -> str:
        """What tells this source from the others of an analysis."""
        return f"controls {self.name or ''}" if self.of_controls else "trial"

    def with_files(self, change: Callable[[File], File]) -> "Source":
        """Return this source with a `change` made to each of its files."""
        return replace(self, records=change(self.records), subjects=self.subjects and change(self.subjects))

    def date_columns(self) -> list[str]:
        """Return the columns that the analysis would use as dates, if they hold them."""
        listed = list(map(normalise_name, self.categorical))
        names = [name for name in (*self.covariates, *self.auxiliary) if normalise_name(name) not in listed]
        names += [self.entry, self.origin, self.index_date, self.outcome if self.status else None]
        names += [rule.column for rule in self.rules if rule.limits]
        names += [self.timeline.time, self.timeline.index] if self.timeline else []
        return [name for name in names if name is not None]

    @property
    def rules(self) -> list[Criterion]:
        """All the eligibility rules that apply to this source: the shared ones, and then its own."""
        return [*self.shared_rules, *self.eligibility]

    def like(self, trial: "Source", records: Table) -> "Source":
        """Return this source of controls with the trial's keys that it lacks, where its file has their columns."""
        taken: dict[str, Any] = {}
        id_col = self.id or (trial.id if trial.id is not None and records.has(trial.id) else None)
        several_visits = trial.visit and records.has(trial.visit[0]) and records.column(trial.visit[0]).nunique() > 1
        if trial.visit and self.visit is None and several_visits and not self.records.filters(trial.visit[0]):
            if id_col is None:
                raise ValueError(
                    f"{records.name} has several values of {trial.visit[0]!r}, so its rows may be visits. Under "
                    "controls, set id and visit."
                )
            taken["visit"] = trial.visit
        if id_col is None and (self.visit or self.subjects):
            raise ValueError("Under controls, visit and subjects need id, the column that identifies the patient.")
        joined = taken or self.visit or self.subjects or ((line := self.line or trial.line) and records.has(line))
        repeats = id_col is not None and self.id is None and records.column(id_col).dropna().duplicated().any()
        if self.id is None and id_col is not None and (joined or repeats or records.column(id_col).notna().all()):
            taken["id"] = id_col
            records.set_id(id_col)
        if trial.visit and repeats and not (joined or self.records.filter or trial.records.filter):
            raise ValueError(
                f"{records.name} has the same patient more than once, but no visits in {trial.visit[0]!r}. Under "
                "controls, set visit with that file's own column."
            )
        rules = trial.carried_forward
        if self.carried_forward is None and rules and all(map(records.has, rules)):
            taken["carried_forward"] = rules
        if trial.status is not None and self.status is None:
            name = trial.status.name
            if not records.has(name) or normalise_name(name) in map(normalise_name, self.records.rename.values()):
                raise ValueError(
                    f"{records.name} has no column {name!r} of its own. Under controls, name its column as event "
                    "(1 for an event) or as censor (0 for an event)."
                )
            taken["status"] = trial.status
        filters = {} if self.own_filters else _shared_filters(trial, self.records, records)
        keys = [*taken, *(f"filter on {name}" for name in filters)]
        if keys:
            message = f"{records.name} has the trial's columns, so it is read by the trial's {', '.join(keys)}."
            records.ledger.notices.append(Notice("same_keys", message, "note" if filters else "info"))
        status = taken.pop("status", None)
        if status:
            taken |= {role: getattr(trial, role) for role in ("event", "censor", "event_value")}
        taken |= {role: getattr(self, role) or getattr(trial, role) for role in ("entry", "origin", "line")}
        taken["competing_values"] = self._competing(trial, status or self.status, records.name)
        if not self.earlier and self.timeline is None:
            taken |= same_visits(trial, taken.get("visit", self.visit) is not None) | {"inherited": True}
        return replace(self, records=replace(self.records, filter={**filters, **self.records.filter}), **taken)

    def _competing(self, trial: "Source", status: Status | None, name: str) -> Sequence[object] | None:
        """Return the controls' values for the trial's competing events, in the same order."""
        ours, theirs = trial.competing_values, self.competing_values
        if theirs is None and (not ours or status == trial.status):
            return ours
        if theirs is None or len(theirs) not in (0, len(ours or ())):
            raise ValueError(
                f"The trial has {len(ours or ())} competing_values. Under controls, list {name}'s value for each of "
                "them, in the same order; `competing_values: []` says that it has no competing events."
            )
        return theirs


def same_visits(trial: Source, long: bool) -> dict[str, Any]:
    """Return the trial's earlier visits, as far as a file of controls may have them. A wide one has them by name.

    `long` says that the controls' file has a row for each visit.
    """
    if trial.visit is None or long:
        return {"earlier": trial.earlier, "varying": trial.varying if (trial.visit is not None) == long else {}}
    names = [visit_name(trial.visit[0], value) for value in trial.earlier]
    return {"earlier": names, "varying": {name: [varying_name(name, each) for each in names] for name in trial.varying}}


def _shared_filters(trial: Source, file: File, records: Table) -> dict[str, object]:
    """Return the trial's filters that the controls' file has the columns for, and that would change it."""
    shared: dict[str, Any] = {}
    same_columns = all(map(records.has, trial.records.filter))
    for name, wanted in trial.records.filter.items():
        applies = same_columns or (records.has(name) and column_names.describes_records(name))
        if (
            applies
            and not file.filters(name)
            and not column_names.is_treatment(name)
            and normalise_name(name) != normalise_name(trial.id)
        ):
            passing = records.where(name, wanted)
            if not passing.any() and column_names.describes_records(name):
                raise ValueError(
                    f"{records.name} has the column {name!r}, but no row of it passes the trial's filter, "
                    f"{few(as_list(wanted))}: it holds "
                    f"{describe_values(records.column(name), records.labels_of(name))}. If one of those is the same "
                    "thing, give the controls their own filter on it."
                )
            # A filter that no control passes is what tells the trial from them.
            shared |= {name: wanted} if passing.any() and not passing.all() else {}
    return shared
