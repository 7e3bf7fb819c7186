"""The data section of an analysis config, and the data that it describes."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import zip_longest
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from ..common.checks import as_list, few
from ..common.labels import fold
from ..common.notices import ECTWarning, Notice
from ..data import DoubleMLECTData
from ..data.events import status_column
from ..data.unused_visits import notice_unused_visits
from ..data.visits import MOST_VISITS
from ..read.assemble import CONCURRENT, assemble
from ..read.events import CENSORING_CODE, EVENT
from ..read.source import Source
from ..read.table import File, Ledger
from ..read.visits import Earlier, visit_name
from .loading import Names, Section


def _plain_values(given: Any) -> Any:
    if isinstance(given, dict) or given == [] or any(isinstance(item, list | dict) for item in as_list(given)):
        raise ValueError("Give a value or a list of values; expressions are not evaluated.")
    return given


Values = Annotated[Any, AfterValidator(_plain_values)]
# The keys that name the groups, with the values that they get when two files are stacked.
_GROUPS: dict[str, Any] = {"trial_value": 1, "control_value": 0, "concurrent_value": CONCURRENT}
Locate = Callable[[str], Path]


class FileConfig(Section):
    path: str
    table: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None
    header_row: int | None = Field(default=None, ge=1)
    last_row: int | None = Field(default=None, ge=1)
    filter: dict[str, Values] | None = None
    missing_values: dict[str, Values] = {}
    rename: dict[str, str] = {}

    shorthand = "path"

    def file(self, locate: Locate) -> File:
        options = self.model_dump(include={"table", "encoding", "delimiter", "decimal", "header_row", "last_row"})
        return File(locate(self.path), options, self.filter or {}, self.rename, self.missing_values)


class Visit(Section):
    column: str
    value: Values
    earlier: Annotated[list[Values], BeforeValidator(as_list)] = []


class SourceConfig(FileConfig):
    id: str | None = None
    visit: Visit | None = None
    carried_forward: dict[str, Values] | None = None
    subjects: FileConfig | None = None
    earlier: Names = []
    varying: dict[str, list[str | None]] | Names = []
    event: str | None = None
    censor: str | None = None

    @property
    def status(self) -> tuple[str, bool] | None:
        name = status_column(self.event, self.censor, {}, {"visit": self.visit, "earlier": self.earlier})
        return None if name is None else (name, self.censor is not None)

    @model_validator(mode="after")
    def _has_id(self) -> Self:
        if self.id is None and (self.visit or self.subjects):
            raise ValueError("visit and subjects need id, the column that identifies the patient.")
        return self

    @model_validator(mode="after")
    def _visits_fit_the_file(self) -> Self:
        if self.visit and self.earlier:
            raise ValueError("In long data the earlier visits go under visit, as its key earlier.")
        if self.varying and not self.earlier_visits:
            raise ValueError("varying needs the earlier visits at which those covariates were measured.")
        by_visit = isinstance(self.varying, dict) and all(
            len(each) == len(self.earlier) for each in self.varying.values()
        )
        if self.varying and not (isinstance(self.varying, list) if self.visit else by_visit):
            raise ValueError(
                "In long data, varying lists columns. In wide data it gives each name a column, or null, for each "
                "earlier visit."
            )
        if self.visit and visit_name("", self.visit.value) in [visit_name("", each) for each in self.visit.earlier]:
            raise ValueError(f"The final visit cannot be among the earlier ones, {few(self.visit.earlier)}.")
        names = [fold(visit_name("", each)) for each in self.earlier_visits]
        if len(set(names)) < len(names):
            raise ValueError(f"earlier lists a visit twice: {few(self.earlier_visits, 20)}.")
        return self

    @property
    def earlier_visits(self) -> list[Any]:
        return self.visit.earlier if self.visit else self.earlier

    def source(self, locate: Locate) -> Source:
        visit = None if self.visit is None else (self.visit.column, self.visit.value)
        subjects = None if self.subjects is None else self.subjects.file(locate)
        earlier = Earlier(
            self.earlier_visits, self.varying if isinstance(self.varying, dict) else dict.fromkeys(self.varying, ())
        )
        return Source(
            self.file(locate),
            self.id,
            visit,
            self.carried_forward,
            subjects,
            own_filters=self.filter == {},
            earlier=earlier,
            status=self.status,
        )


class DataConfig(SourceConfig):
    outcome: str
    bounds: tuple[float | None, float | None] | None = None
    arm: str | None = None
    trial_value: Values = None
    control_value: Values = None
    concurrent_value: Values = None
    completed: str | None = None
    covariates: Names = Field(min_length=1)
    categorical: Names = []
    cluster: str | None = None
    reason: str | None = None
    ignorable: Annotated[list[Values], BeforeValidator(as_list)] = []
    composite: dict[Any, float] = {}
    horizon: float | None = Field(default=None, gt=0)
    time_unit: str | None = None
    controls: SourceConfig | None = None

    @model_validator(mode="after")
    def _has_arms(self) -> Self:
        named = any(value is not None for value in (self.trial_value, self.control_value, self.concurrent_value))
        if self.arm is None and (self.controls is None or named):
            raise ValueError("Name the arm column under arm, or give the controls' own file under controls.")
        if self.arm is not None and self.controls is not None and self.trial_value is None:
            raise ValueError("With controls in their own file, arm needs trial_value to pick the trial's rows.")
        for role in ("outcome", "arm", "completed", "reason", "event", "censor"):
            if (column := getattr(self, role)) is not None and fold(column) in map(fold, self.covariates):
                raise ValueError(f"{column!r} is the {role} column, so it cannot also be a covariate.")
        timed: dict[str, Any] = {"horizon": self.horizon, "time_unit": self.time_unit}
        timed["The controls' event or censor"] = self.controls and (self.controls.event or self.controls.censor)
        untimed = {"completed": self.completed, "bounds": self.bounds, "composite": self.composite}
        status_column(self.event, self.censor, timed, untimed)
        return self

    def load(self, locate: Locate, ledger: Ledger, blind: bool = False) -> DoubleMLECTData:
        """Read, assemble and validate the data. `locate` turns a path as written into a real one.

        With `blind`, every outcome is replaced by 0 as it is read. Of a time to event, only censoring before the
        horizon is kept.
        """
        trial, controls = self.source(locate), None if self.controls is None else self.controls.source(locate)
        data = self._read(trial, controls, ledger, blind)
        if (
            not (blind or self.status)
            and data.patients.n_visits == 1
            and any(ledger.unused_visits)
            and not data.r.all()
        ):
            ledger.notices += self._try_visits([trial, controls], ledger.unused_visits)
        return data

    def _try_visits(self, sources: list[Source | None], found: list[list[Any]]) -> list[Notice]:
        """Read the data again with what look like earlier visits, and say whether they matter."""
        trial, controls = (
            source and replace(source, earlier=Earlier(visits[-(MOST_VISITS // 2 - 1) :]))
            for source, visits in zip_longest(sources, found)
        )
        assert trial is not None
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ECTWarning)
                return notice_unused_visits(self._read(trial, controls, Ledger(), blind=False).patients)
        except ValueError:  # so they are not visits of this outcome
            return []

    def _read(self, trial: Source, controls: Source | None, ledger: Ledger, blind: bool) -> DoubleMLECTData:
        measured, fixed = [self.outcome, *as_list(self.completed)], [*self.covariates, *as_list(self.cluster)]
        arm, values = self.arm or "in trial", {name: getattr(self, name) for name in _GROUPS}
        own_groups = None
        if controls is not None:
            wanted, values = self.trial_value, {}
            if self.concurrent_value is not None:
                own_groups = self.trial_value, self.concurrent_value
                wanted, values = [*as_list(self.trial_value), *as_list(self.concurrent_value)], _GROUPS
            trial, controls = _only(trial, arm, wanted), _only(controls, arm, self.control_value)
            if self.trial_value is not None and self.control_value is None:
                controls = replace(controls, trial_arm=(arm, self.trial_value))
        coded = self.censor is not None and fold(self.reason or self.censor) == fold(self.censor)
        reason, concealed = [] if coded else as_list(self.reason), blind and self.status is None
        table, visits = assemble(trial, controls, measured, fixed, arm, ledger, concealed, reason, own_groups)
        build = partial(
            DoubleMLECTData,
            table,
            self.outcome,
            arm,
            self.covariates,
            categorical=self.categorical,
            r_col=self.completed,
            cluster_cols=self.cluster,
            id_col=self.id if self.id in table else None,
            bounds=None if blind else self.bounds,
            reason_col=CENSORING_CODE if coded else self.reason,
            ignorable=self.ignorable,
            composite=dict.fromkeys(self.composite, 0.0) if blind else self.composite,
            **visits,
            **values,
        )
        timed: dict[str, Any] = {"event_col": EVENT, "horizon": self.horizon, "time_unit": self.time_unit}
        timed = timed if self.status else {}
        if blind and timed:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ECTWarning)
                seen = build(**timed)
            table[self.outcome], timed = np.nan, {}
            table.loc[seen.kept_rows, self.outcome] = 0 * seen.y
        data = build(**timed)
        if data.n_obs < len(table):
            ledger.step("One row a patient", f"{arm} is another arm", len(table) - data.n_obs, data.n_obs)
        return data


def _only(source: Source, arm: str, value: Any) -> Source:
    """Keep one arm's rows of a file that holds only the trial or only the controls."""
    if value is None:
        return source
    if source.records.filters(arm):
        raise ValueError(
            f"{arm!r} is both the arm and a filter. With controls in their own file, use one or the other."
        )
    return replace(source, arm=(arm, value))
