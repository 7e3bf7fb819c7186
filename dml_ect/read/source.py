"""A source of patients as a config describes it, and what the controls' description takes from the trial's."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from ..common.checks import as_list, few
from ..common.labels import describe_values, fold
from ..common.notices import Notice
from ..data.names import names_treatment
from . import adam
from .table import File, Table
from .visits import Earlier, varying_name, visit_name


class Status(NamedTuple):
    """The column that makes the outcome a time to event, whether it codes censoring, and any stated event."""

    name: str
    censors: bool
    event_value: Any = None


@dataclass(frozen=True)
class Source:
    """Records, perhaps several a patient, and perhaps a subject-level file to join to them.

    `arm` is a column and the value that this source's patients have in it. `trial_arm` is one that, in a source of
    controls, must not occur. `own_filters` says that no filter of the trial's is to be taken over. `ignorable`
    and `composite` are None where the trial's apply, and `time_unit` is that of the file's times. `entry`,
    `origin` and `line` are columns, which the file may lack if the other source has them.
    """

    records: File
    id: str | None = None
    visit: tuple[str, Any] | None = None
    carried_forward: Mapping[str, Any] | None = None
    subjects: File | None = None
    arm: tuple[str, Any] | None = None
    trial_arm: tuple[str, Any] | None = None
    own_filters: bool = False
    earlier: Earlier = Earlier()
    status: Status | None = None
    time_unit: str | None = None
    reason: str | None = None
    ignorable: Sequence[Any] | None = None
    composite: Mapping[Any, float] | None = None
    competing: Sequence[Any] | None = None
    entry: str | None = None
    origin: str | None = None
    line: str | None = None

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
        if self.id is None and id_col is not None and (joined or records.column(id_col).dropna().duplicated().any()):
            taken["id"] = id_col
            records.set_id(id_col)
        if trial.visit and "id" in taken and not (joined or self.records.filter or trial.records.filter):
            raise ValueError(
                f"{records.name} has the same patient more than once, but no visits in {trial.visit[0]!r}. Under "
                "controls, set visit with that file's own column."
            )
        rules = trial.carried_forward
        if self.carried_forward is None and rules and all(map(records.has, rules)):
            taken["carried_forward"] = rules
        if trial.status is not None and self.status is None:
            name = trial.status.name
            if not records.has(name) or fold(name) in map(fold, self.records.rename.values()):
                raise ValueError(
                    f"{records.name} has no column {name!r} of its own. Under controls, name its column as event "
                    "(1 for an event) or as censor (0 for an event)."
                )
            taken["status"] = trial.status
        filters = {} if self.own_filters else _shared_filters(trial, self.records, records)
        if keys := [*taken, *(f"filter on {name}" for name in filters)]:
            message = f"{records.name} has the trial's columns, so it is read by the trial's {', '.join(keys)}."
            records.ledger.notices.append(Notice("same_keys", message, "note" if filters else "info"))
        taken |= {role: getattr(self, role) or getattr(trial, role) for role in ("entry", "origin", "line")}
        taken["competing"] = self._competing(trial, taken.get("status", self.status), records.name)
        if not self.earlier.visits:
            taken["earlier"] = _same_visits(trial, taken.get("visit", self.visit) is not None)
        return replace(self, records=replace(self.records, filter={**filters, **self.records.filter}), **taken)

    def _competing(self, trial: "Source", status: Status | None, name: str) -> Sequence[Any] | None:
        """Return the controls' values for the trial's competing events, in the same order."""
        if self.competing is None and (not trial.competing or status == trial.status):
            return trial.competing
        if self.competing is None or len(self.competing) not in (0, len(trial.competing or ())):
            raise ValueError(
                f"The trial has {len(trial.competing or ())} competing_values. Under controls, list {name}'s value for "
                "each of them, in the same order; `competing_values: []` says that it has no competing events."
            )
        return self.competing


def _same_visits(trial: Source, long: bool) -> Earlier:
    """Return the trial's earlier visits, as far as a file of controls may have them. A wide one has them by name."""
    earlier = trial.earlier
    if (trial.visit is not None) == long:
        return replace(earlier, optional=True)
    if trial.visit is None:
        return Earlier(earlier.visits, optional=True)
    names = [visit_name(trial.visit[0], value) for value in earlier.visits]
    return Earlier(names, {name: [varying_name(name, each) for each in names] for name in earlier.varying}, True)


def _shared_filters(trial: Source, file: File, records: Table) -> dict[str, Any]:
    """Return the trial's filters that the controls' file has the columns for, and that would change it."""
    shared: dict[str, Any] = {}
    same_columns = all(map(records.has, trial.records.filter))
    for name, wanted in trial.records.filter.items():
        applies = same_columns or (records.has(name) and adam.describes_records(name))
        if applies and not file.filters(name) and not names_treatment(name) and fold(name) != fold(trial.id):
            passing = records.where(name, wanted)
            if not passing.any() and adam.describes_records(name):
                raise ValueError(
                    f"{records.name} has the column {name!r}, but no row of it passes the trial's filter, "
                    f"{few(as_list(wanted))}: it holds "
                    f"{describe_values(records.column(name), records.labels_of(name))}. If one of those is the same "
                    "thing, give the controls their own filter on it."
                )
            # A filter that no control passes is what tells the trial from them.
            shared |= {name: wanted} if passing.any() and not passing.all() else {}
    return shared
