"""The data section of an analysis config, and the data that it describes."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from ..common.checks import as_list
from ..common.labels import fold
from ..data import DoubleMLECTData
from ..read.assemble import assemble
from ..read.source import Source
from ..read.table import File, Ledger
from .loading import Names, Section


def _plain_values(given: Any) -> Any:
    if isinstance(given, dict) or given == [] or any(isinstance(item, list | dict) for item in as_list(given)):
        raise ValueError("Give a value or a list of values; expressions are not evaluated.")
    return given


Values = Annotated[Any, AfterValidator(_plain_values)]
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


class SourceConfig(FileConfig):
    id: str | None = None
    visit: Visit | None = None
    carried_forward: dict[str, Values] | None = None
    subjects: FileConfig | None = None

    @model_validator(mode="after")
    def _has_id(self) -> Self:
        if self.id is None and (self.visit or self.subjects):
            raise ValueError("visit and subjects need id, the column that identifies the patient.")
        return self

    def source(self, locate: Locate) -> Source:
        visit = None if self.visit is None else (self.visit.column, self.visit.value)
        subjects = None if self.subjects is None else self.subjects.file(locate)
        return Source(self.file(locate), self.id, visit, self.carried_forward, subjects, own_filters=self.filter == {})


class DataConfig(SourceConfig):
    outcome: str
    bounds: tuple[float | None, float | None] | None = None
    arm: str | None = None
    trial_value: Values = None
    control_value: Values = None
    completed: str | None = None
    covariates: Names = Field(min_length=1)
    categorical: Names = []
    cluster: str | None = None
    controls: SourceConfig | None = None

    @model_validator(mode="after")
    def _has_arms(self) -> Self:
        named = self.trial_value is not None or self.control_value is not None
        if self.arm is None and (self.controls is None or named):
            raise ValueError("Name the arm column under arm, or give the controls' own file under controls.")
        if self.arm is not None and self.controls is not None and self.trial_value is None:
            raise ValueError("With controls in their own file, arm needs trial_value to pick the trial's rows.")
        for role in ("outcome", "arm", "completed"):
            if (column := getattr(self, role)) is not None and fold(column) in map(fold, self.covariates):
                raise ValueError(f"{column!r} is the {role} column, so it cannot also be a covariate.")
        return self

    def load(self, locate: Locate, ledger: Ledger, blind: bool = False) -> DoubleMLECTData:
        """Read, assemble and validate the data. `locate` turns a path as written into a real one.

        With `blind`, every outcome is replaced by 0 as it is read.
        """
        trial, controls = self.source(locate), None if self.controls is None else self.controls.source(locate)
        measured, fixed = [self.outcome, *as_list(self.completed)], [*self.covariates, *as_list(self.cluster)]
        arm, values = self.arm or "in trial", {"trial_value": self.trial_value, "control_value": self.control_value}
        if controls is not None:
            trial, controls, values = _only(trial, arm, self.trial_value), _only(controls, arm, self.control_value), {}
            if self.trial_value is not None and self.control_value is None:
                controls = replace(controls, trial_arm=(arm, self.trial_value))
        table = assemble(trial, controls, measured, fixed, arm, ledger, blind)
        data = DoubleMLECTData(
            table,
            self.outcome,
            arm,
            self.covariates,
            categorical=self.categorical,
            r_col=self.completed,
            cluster_cols=self.cluster,
            id_col=self.id if self.id in table else None,
            bounds=None if blind else self.bounds,
            **values,
        )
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
