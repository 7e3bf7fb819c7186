"""What it takes to repeat an analysis: its data, its learners, and the packages' versions."""

import hashlib
import platform
from contextlib import suppress
from dataclasses import dataclass, field
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import numpy as np
import pandas as pd

from ..cohort import Cohort
from ..cohort.groups import source_key
from ..cohort.names import Names
from ..cohort.patients import Patients
from ..cohort.published import PUBLISHED_STATUSES
from ..cohort.record import FileRead, FlowStep, Ledger, SourceFlow
from ..estimation.endpoints import endpoint_of
from ..estimation.endpoints.words import WINDOW_STATUSES
from ..estimation.nuisances.plan import fitted_roles
from .comparability.baseline import baseline_table
from .diagnostics.choices import summarised
from .run import Run

_PACKAGES = ("dml-ect", "doubleml", "scikit-learn", "lightgbm", "xgboost", "xgboost-cpu", "numpy", "scipy", "pandas")


@dataclass
class SourceSummary(SourceFlow):
    """A source's flow, with the keys of the `groups` that it supplied."""

    groups: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class DataSummary:
    """What was analysed, and how it came from the files. `statuses` counts how each group's follow-up ended."""

    outcome: str
    bounds: tuple[float, float]
    counts: pd.DataFrame
    cluster: str | None
    visits: list[str]
    flow: list[FlowStep]
    files: list[FileRead]
    horizon: float | None
    time_unit: str | None
    names: Names
    patient_flow: list[SourceSummary]
    baseline: list[dict[str, Any]]
    statuses: dict[str, dict[str, int]]
    visit_timing: list[dict[str, Any]]
    registry_statuses: dict[str, dict[str, int]]
    periods: dict[str, list[str]]

    @property
    def totals(self) -> dict[str, int]:
        """Each group's number of rows."""
        return {group: int(total) for group, total in self.counts["total"].items()}

    @property
    def dropouts(self) -> dict[str, int]:
        """The number of dropouts in each group for which it is known."""
        return {group: int(count) for group, count in self.counts["dropped_out"].dropna().items()}

    @property
    def people(self) -> dict[str, int]:
        """Each group's number of patients, which is below its `totals` if some have a row for each of several dates."""
        return {group: int(count) for group, count in self.counts.get("patients", self.counts["total"]).items()}

    @property
    def has_several_rows(self) -> bool:
        """Whether a patient may have a row for each of several index dates."""
        return "patients" in self.counts


@dataclass(frozen=True)
class LearnerSummary:
    """One learner as it was used, with what it chose, as in `Diagnostics.choices`."""

    model: str
    learner: str
    tuned: dict[str, Any]
    covariates: list[str]
    families: dict[str, int]
    fits: int
    with_trees: int | None
    trees: float | None
    weights: dict[str, float]


def versions() -> dict[str, str]:
    """Return the version of Python, and of each installed package that can move a result."""
    installed = {"python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(PackageNotFoundError):
            installed[package] = version(package)
    return installed


def learners_of(run: Run) -> dict[str, LearnerSummary]:
    """Return each learner that was fitted against the external controls, with what it chose."""
    fit = run.fit.comparisons["external"]
    endpoint, problems, learners = endpoint_of(fit.patients), fit.endpoint.problems, {}
    for name in fitted_roles(fit.patients.groups.controls):
        choices = [
            each for key, fits in fit.predicted.choices.items() if problems[key].learner == name for each in fits
        ]
        learner, tuned = " ".join(repr(fit.plan.learners[name]).split()), (fit.plan.params[name][0] or [{}])[0]
        learners[name] = LearnerSummary(
            endpoint.title(name), learner, tuned, fit.plan.covariates[name], **summarised(choices)
        )
    return learners


def _digest(data: Cohort) -> str:
    """Return a digest of the `data`, which stands in for a file's where the table came from none."""
    return hashlib.sha256(data.table.to_csv(index=False, float_format="%.8g").encode()).hexdigest()


def _statuses(patients: Patients) -> dict[str, dict[str, int]]:
    """Return how many patients had each final status, in each group and in each registry."""
    endpoint, counts = endpoint_of(patients), {}
    for key, rows in patients.groups.with_registries.items():
        group = key.partition(": ")[0]
        if group in patients.groups.followed:
            titles = WINDOW_STATUSES if group in patients.outcome.windowed else endpoint.words.statuses
            counts[key] = {title: int(np.sum(has & rows)) for title, has in zip(titles, endpoint.statuses, strict=True)}
        else:
            counts[key] = dict.fromkeys(PUBLISHED_STATUSES, patients.tallies[group].total)
    return counts


def _sources(ledger: Ledger, groups: list[str]) -> list[SourceSummary]:
    """Return each source's flow with those of the `groups` that it supplied. The first source is the trial's."""
    supplied = [list(map(source_key, each.registries)) or ["control"] for each in ledger.sources]
    own = [name for name in groups if name != "control"]
    supplied[0] = own + supplied[0] if len(ledger.sources) == 1 else own
    return [SourceSummary(**vars(each), groups=keys) for each, keys in zip(ledger.sources, supplied, strict=True)]


def data_summary(run: Run) -> DataSummary:
    """Return what a `run` analysed, and how that came from its files."""
    data, patients, ledger = run.data, run.data.patients, run.data.ledger
    endpoint, statuses = endpoint_of(patients), _statuses(run.fit.patients)
    has_baselines = len(patients.groups.modelled) > 1
    return DataSummary(
        outcome=data.outcome,
        bounds=patients.bounds,
        counts=patients.counts(),
        cluster=data.cluster,
        visits=endpoint.visits or [data.outcome],
        flow=ledger.flow,
        files=[{**file, "sha256": file["sha256"] or _digest(data)} for file in ledger.files],
        horizon=endpoint.horizon,
        time_unit=endpoint.unit,
        names=patients.names,
        patient_flow=_sources(ledger, list(endpoint.words.titles)),
        baseline=baseline_table(data, run.primary) if has_baselines else [],
        statuses={name: statuses[name] for name in patients.groups},
        visit_timing=ledger.timing,
        registry_statuses={key: statuses[key] for key in map(source_key, patients.groups.registries)},
        periods=ledger.periods,
    )
