"""The patients of an analysis, with their cleaned table and the record of how they came from their sources."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, TypedDict

import numpy as np
import pandas as pd

from ..common.checks import Array
from ..common.notices import Notice
from .patients import Patients
from .survival import Survival, joined_follow_up


class FileRead(TypedDict):
    """A file's `name`, its digest, and its number of `rows`. A table that came from no file has no digest."""

    name: str
    sha256: str | None
    rows: int


class FlowStep(TypedDict):
    """How many rows of a `file` one `step` has `left_out`, and how many are `remaining`."""

    file: str
    step: str
    left_out: int
    remaining: int


@dataclass
class SourceFlow:
    """How many patients a source began with, and how many were left out for each reason.

    `rules` has the counts of each rule of eligibility, and `timeline` says in words how dated visits were chosen.
    `registries` are those that it holds, if there are several in all.
    """

    source: str
    patients: int
    left_out: dict[str, int] = field(default_factory=dict)
    rules: list[dict[str, Any]] = field(default_factory=list)
    timeline: str | None = None
    registries: list[str] = field(default_factory=list)

    def leave_out(self, reason: str, count: int) -> None:
        """Record that `count` more patients were left out for a `reason`."""
        if count:
            self.left_out[reason] = self.left_out.get(reason, 0) + int(count)


@dataclass
class Blinded:
    """What a blind reading keeps about the outcome, none of which shows how the trial's patients fared.

    That is the external controls' `outcomes`, or their follow-up as a `Survival`, and the values that they take. For
    a time to event it is also its unit, the names of its causes, the groups in which any patient entered late, and each
    registry's median follow-up.
    """

    outcomes: Array | Survival | None = None
    external_values: Array | None = None
    time_unit: str | None = None
    causes: tuple[str, ...] = ("event",)
    late_groups: set[str] = field(default_factory=set)
    follow_up: dict[str, float] = field(default_factory=dict)

    @property
    def external_sd(self) -> float | None:
        """The standard deviation of the external controls' outcomes, or of their influences on the restricted mean."""
        if isinstance(self.outcomes, Survival):
            return float(np.sqrt(len(self.outcomes.time)) * np.linalg.norm(self.outcomes.restricted_mean()[1]))
        if self.outcomes is None or np.isfinite(self.outcomes).sum() < 2:
            return None
        return float(np.nanstd(self.outcomes, ddof=1))

    def add(self, outcomes: Array | Survival) -> None:
        """Add the outcomes of one more source's external controls."""
        if isinstance(outcomes, Survival):
            earlier = [self.outcomes] if isinstance(self.outcomes, Survival) else []
            self.outcomes = joined_follow_up([*earlier, outcomes])
            return
        self.outcomes = np.concatenate([self.outcomes, outcomes]) if isinstance(self.outcomes, np.ndarray) else outcomes
        seen = self.outcomes[np.isfinite(self.outcomes)]
        if len(seen) > 1:
            self.external_values = np.unique(seen)

    def keep(self, controls: Array) -> None:
        """Leave only the outcomes of some of the external `controls`."""
        read = self.of_controls(len(controls))
        if read is not None:
            self.outcomes = read.take(controls) if isinstance(read, Survival) else read[controls]

    def of_controls(self, count: int) -> Array | Survival | None:
        """Return the `outcomes` if all of the `count` external controls' could be read."""
        read = self.outcomes.time if isinstance(self.outcomes, Survival) else self.outcomes
        return self.outcomes if read is not None and len(read) == count else None


@dataclass(frozen=True)
class Reading:
    """What one source's `file` gave for one outcome, indexed by patient.

    `verdicts` has a column for each rule of eligibility. The `outcome` and the `covariates` are hashes of their
    values, which only show whether another outcome read the same. In dated visits, `base` is the column that
    a rule on BASE was applied to.
    """

    file: str
    verdicts: pd.DataFrame
    outcome: pd.Series
    covariates: pd.DataFrame
    base: str | None = None


@dataclass
class Ledger:
    """What was read, and what became of its rows. `sources` counts patients, in the trial's files and any controls'.

    `unused_visits` has each source's likely earlier visits, and `timing` how far the chosen visits lie from their
    targets. `periods` has each source's first and last date of time zero, where its file gives them. `readings` has
    one entry for each source that is in files, under its `Source.key`. `digests` are those that a plan keeps.
    """

    files: list[FileRead] = field(default_factory=list)
    flow: list[FlowStep] = field(default_factory=list)
    sources: list[SourceFlow] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)
    unused_visits: list[list[Any]] = field(default_factory=list)
    timing: list[dict[str, Any]] = field(default_factory=list)
    periods: dict[str, list[str]] = field(default_factory=dict)
    blinded: Blinded = field(default_factory=Blinded)
    readings: dict[str, Reading] = field(default_factory=dict)
    digests: dict[str, str] = field(default_factory=dict)

    def step(self, file: str, reason: str, left_out: int, remaining: int) -> None:
        """Record that a `file` lost some rows for a `reason`, and how many remain."""
        self.flow.append({"file": file, "step": reason, "left_out": int(left_out), "remaining": int(remaining)})


@dataclass(frozen=True)
class Cohort:
    """One row a patient, as arrays in `patients` and as people read them in `table`.

    `outcome`, `arm`, `completed`, `cluster`, `id` and `line` name columns of that table. `kept_rows` tells which of the
    first source's patients are in a group. `ignorable` and `composite` are the reasons for leaving that were stated as
    such.
    """

    patients: Patients
    table: pd.DataFrame
    ledger: Ledger
    outcome: str
    arm: str
    completed: str | None
    cluster: str | None
    id: str | None
    kept_rows: Array
    ignorable: list[str]
    composite: dict[str, float]
    line: str | None = None

    @property
    def covariates(self) -> list[str]:
        """The names of the covariates."""
        return list(self.patients.covariates.columns)

    @property
    def labels(self) -> pd.Index:
        """The patients' identifiers, or else the table's index."""
        return self.table.index if self.id is None else pd.Index(self.table[self.id])

    def among(self, rows: Array) -> "Cohort":
        """Return the cohort of the patients whom the mask `rows` selects."""
        return replace(self, patients=self.patients.among(rows), table=self.table[rows])

    def completed_covariates(self, patients: Patients) -> Iterator[pd.DataFrame]:
        """Yield the covariates as each imputation of `patients` has them, or if there is none as they were given."""
        for number in range(max(patients.n_imputations, 1)):
            table = self.table[self.covariates].copy()
            for name, gap in patients.imputation(number).covariates.gaps.items():
                values = gap.decoded(gap.values)
                table[name] = values if gap.levels is None else values.remove_unused_categories()
            yield table
