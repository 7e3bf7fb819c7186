"""What it takes to repeat an analysis: its data, its learners, their checks, and the packages' versions."""

import hashlib
import platform
from dataclasses import asdict, dataclass
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import pandas as pd

from ..cohort import Cohort
from ..cohort.patients import source_key
from ..estimation.crossfit import ROLES
from ..estimation.endpoints import endpoint_of
from ..estimation.endpoints.words import PUBLISHED_STATUSES, WINDOW_STATUSES
from .baseline import baseline_table
from .diagnostics import Diagnostics, PublishedDiagnostics
from .diagnostics.choices import summarised
from .run import Request, Run

_PACKAGES = ("dml-ect", "doubleml", "scikit-learn", "lightgbm", "xgboost", "xgboost-cpu", "numpy", "scipy", "pandas")


@dataclass(frozen=True)
class DataSummary:
    """What was analysed, and how it came from the files. `statuses` counts how each group's follow-up ended."""

    outcome: str
    bounds: tuple[float, float]
    counts: pd.DataFrame
    cluster: str | None
    visits: list[str]
    flow: list[dict[str, Any]]
    files: list[dict[str, Any]]
    horizon: float | None
    time_unit: str | None
    names: dict[str, Any]
    patient_flow: list[dict[str, Any]]
    baseline: list[dict[str, Any]]
    statuses: dict[str, dict[str, int]]
    visit_timing: list[dict[str, Any]]
    registry_statuses: dict[str, dict[str, int]]
    periods: dict[str, list[str]]

    def stored(self) -> dict[str, Any]:
        return vars(self) | {"counts": self.counts.to_dict("index")}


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
    found = {"python": platform.python_version()}
    for package in _PACKAGES:
        try:
            found[package] = version(package)
        except PackageNotFoundError:
            continue
    return found


def learners_of(run: Run) -> dict[str, LearnerSummary]:
    fit = run.fit.comparisons["external"]
    endpoint, problems, found = endpoint_of(fit.patients), fit.endpoint.problems, {}
    for name in (name for name, role in ROLES.items() if role.arm == "trial" or fit.patients.published is None):
        fits = [
            each for key, listed in fit.predicted.choices.items() if problems[key].learner == name for each in listed
        ]
        learner, tuned = " ".join(repr(fit.plan.learners[name]).split()), (fit.plan.params[name][0] or [{}])[0]
        found[name] = LearnerSummary(
            endpoint.title(name), learner, tuned, fit.plan.covariates[name], **summarised(fits)
        )
    return found


def _digest(data: Cohort) -> str:
    """Stand in for the digest of a file, where the table came from none."""
    return hashlib.sha256(data.table.to_csv(index=False, float_format="%.8g").encode()).hexdigest()


def data_summary(run: Run) -> DataSummary:
    data, primary = run.data, run.primary
    endpoint, ledger = endpoint_of(data.patients), data.ledger
    groups = list(endpoint.words["titles"])
    labels = dict.fromkeys(groups, endpoint.words["statuses"]) | dict.fromkeys(data.patients.windowed, WINDOW_STATUSES)
    patients, own = data.patients, [name for name in groups if name != "control"]
    by_source = [list(map(source_key, each.registries)) or ["control"] for each in ledger.sources]
    by_source[0] = own + by_source[0] * (len(ledger.sources) == 1)
    labels |= dict.fromkeys(map(source_key, patients.registries), labels["control"])
    statuses = {
        name: {key: int((each & rows).sum()) for key, each in zip(labels[name], endpoint.statuses, strict=True)}
        for name, rows in (patients.groups | patients.sources).items()
    }
    for name in patients.groups.keys() - patients.followed:
        statuses[name] = dict.fromkeys(PUBLISHED_STATUSES, sum(statuses[name].values()))
    return DataSummary(
        data.outcome,
        data.patients.bounds,
        data.patients.counts(),
        data.cluster,
        endpoint.visits or [data.outcome],
        ledger.flow,
        [file | {"sha256": file["sha256"] or _digest(data)} for file in ledger.files],
        endpoint.horizon,
        endpoint.unit,
        asdict(data.patients.names),
        [asdict(source) | {"groups": names} for source, names in zip(ledger.sources, by_source, strict=True)],
        baseline_table(data, primary) if patients.published is None else [],
        {name: statuses[name] for name in patients.groups},
        ledger.timing,
        {name: statuses[name] for name in map(source_key, patients.registries)},
        ledger.periods,
    )


def stored_diagnostics(checks: Diagnostics, request: Request) -> dict[str, Any]:
    by_row = ["clipping", "weights", "nuisance_fit", "dropout", "reasons", "entry"]
    by_row = by_row if isinstance(checks, PublishedDiagnostics) else ["overlap", *by_row]
    found = {name: getattr(checks, name).to_dict("index") for name in by_row}
    # Records leave out the index, which is what identifies the influential patients.
    found |= {"balance": checks.balance, "influential": checks.influential(5), "splits": checks.splits}
    found |= {"extrapolated": checks.extrapolated}
    found |= {} if checks.concurrent is None else {"concurrent_balance": checks.concurrent.balance}
    return {"comparison": checks.comparison.to_dict("index"), "diagnostics": found}
