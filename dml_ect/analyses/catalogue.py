"""The one list of analyses, and going through it: to check their settings before the fit, and to run them after."""

import datetime
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from ..cohort.record import Cohort
from ..common.checks import Array, check_name
from ..common.notices import Notice, gravest_first
from ..estimation.endpoints import endpoint_of
from ..estimation.imputation.shifts import check_shifts
from .analysis_set import analysis_set_of
from .borrowing.weight import borrowing_of
from .comparability.calendar import has_calendar
from .comparability.population import population_of
from .comparability.published import published_of
from .comparability.supportive import supportive_of
from .drawn import DrawnTable
from .effect.by_visit import by_visit
from .effect.causes import competing_events_of
from .effect.curves import survival_curves
from .effect.estimates import effects_of
from .effect.subgroups import by_subgroup, find_groups
from .effect.width import interval_width
from .hidden_bias.stated import check_biases
from .hidden_bias.table import bias_benchmarks_of
from .outcomes.further import negative_controls_of, outcomes_of
from .outcomes.other_outcome import by_horizon
from .planning.departures import departures_of
from .planning.leaving import arms_in_doubt
from .planning.methods import Methods
from .provenance import data_summary, learners_of, versions
from .results import Results
from .run import Request, Run
from .sensitivity.calibration import benchmark_group
from .sensitivity.families import check_departures, sensitivity_of
from .sensitivity.missing_covariates import missing_covariates_of

T = TypeVar("T")
Question = Callable[[Cohort, Request], object]


@dataclass(frozen=True)
class Analysis:
    """One analysis of a report.

    Attributes
    ----------
    key : str
        The attribute of `Results` that holds what `run` returns, and its key in ``results.json``.
    check, applies : callable
        Both are called before the fit, and see no outcome. The first refuses its settings, and the second says
        whether it is run.
    stage : str
        What the progress bar says from when it begins. Only an analysis that always applies can have one.
    """

    key: str
    run: Callable[[Run], object]
    check: Question = lambda data, request: None
    applies: Question = lambda data, request: True
    stage: str = ""


def _for_the_controls(key: str) -> Question:
    """Return the test of whether the data's kind of controls has the analysis with this `key`."""
    return lambda data, request: key in data.patients.groups.controls.analyses


def _heard(run: Run, result: T, notices: list[Notice]) -> T:
    """Return a `result`, after giving its `notices` to the `run`."""
    run.notices.extend(notices)
    return result


def _check_sources(data: Cohort, request: Request) -> None:
    """Refuse a described source that is neither a group nor a registry of the `data`."""
    for name in request.sources:
        check_name("source", name, [*data.patients.groups, *data.patients.groups.registries])


def _landmarks(data: Cohort, request: Request) -> Array:
    """Return the times at which the report tabulates survival. Other outcomes have none."""
    return endpoint_of(data.patients).landmarks(request.landmarks)


def _subgroups(run: Run) -> DrawnTable | None:
    """Return the effect in each requested subgroup, or None if there is no subgroup."""
    groups = find_groups(run.data, run.request.subgroups, run.fit.patients)
    return _heard(run, *by_subgroup(run.primary, groups, run.request.level, run.request.null))


ANALYSES = (
    Analysis("data", data_summary, check=_check_sources, stage="Estimating the effects"),
    Analysis("published", published_of, applies=_for_the_controls("published")),
    Analysis("effects", effects_of),
    Analysis("interval", lambda run: interval_width(run.primary, run.request.level, run.request.null)),
    Analysis(
        "survival",
        lambda run: survival_curves(run.primary, _landmarks(run.data, run.request), run.request.level, run.seed),
        check=_landmarks,
        applies=lambda data, _: len(endpoint_of(data.patients).causes) == 1,
    ),
    Analysis(
        "competing_events",
        lambda run: competing_events_of(run.primary, _landmarks(run.data, run.request), run.request.level, run.seed),
        applies=lambda data, _: len(endpoint_of(data.patients).causes) > 1,
    ),
    Analysis(
        "all_follow_up",
        lambda run: run.all_follow_up,
        applies=lambda data, _: data.patients.outcome.survival is not None,
    ),
    Analysis(
        "horizons",
        lambda run: by_horizon(run.primary, run.horizons, run.request.level, run.request.null),
        applies=lambda _, request: request.horizons,
    ),
    Analysis(
        "by_visit",
        lambda run: _heard(run, *by_visit(run.primary, run.data.outcome, run.request.level, run.request.null)),
    ),
    Analysis("diagnostics", lambda run: _heard(run, run.checks, run.checks.notices)),
    Analysis(
        "population",
        lambda run: population_of(run.primary, run.request.level, run.request.null),
        applies=_for_the_controls("population"),
    ),
    Analysis(
        "supportive",
        supportive_of,
        applies=lambda data, request: (
            data.patients.covariates.measured and _for_the_controls("supportive")(data, request)
        ),
    ),
    Analysis(
        "bias_analyses",
        lambda run: run.bias_analyses,
        check=lambda data, request: check_biases(data.patients, request.bias),
        applies=lambda _, request: request.bias,
    ),
    Analysis("by_registry", lambda run: run.by_registry, applies=lambda data, _: data.patients.groups.registries),
    Analysis("calendar_time", lambda run: run.calendar_time, applies=lambda data, _: has_calendar(data.patients)),
    Analysis("borrowing", borrowing_of, applies=_for_the_controls("borrowing")),
    Analysis(
        "subgroups",
        _subgroups,
        check=lambda data, request: find_groups(data, request.subgroups),
        applies=lambda _, request: request.subgroups,
    ),
    Analysis("outcomes", lambda run: outcomes_of(run, run_analyses), applies=lambda _, request: request.outcomes),
    Analysis(
        "calibration",
        lambda run: _heard(run, run.calibration, run.calibration.notices),
        check=lambda data, request: benchmark_group(data.patients, request.benchmark),
        stage="Calibrating the sensitivity analyses",
    ),
    Analysis("sensitivity", sensitivity_of, check=check_departures, stage="Finding the tipping points"),
    Analysis("by_shift", lambda run: run.by_shift, stage="Further analyses"),
    Analysis("negative_controls", negative_controls_of, applies=lambda _, request: request.negative_controls),
    Analysis("bias_benchmarks", bias_benchmarks_of),
    Analysis(
        "missing_covariates",
        missing_covariates_of,
        check=lambda data, request: check_shifts(data.patients, request.shift_imputed),
        applies=lambda data, _: data.patients.covariates.gaps,
    ),
    Analysis("departures", departures_of, applies=lambda _, request: request.plan),
    Analysis("learners", learners_of),
    Analysis("analysis_set", analysis_set_of),
)


def planned_analyses(data: Cohort, request: Request) -> dict[str, Analysis]:
    """Return the analyses that apply, by key. Refuse any setting that could otherwise fail only after the fit."""
    for analysis in ANALYSES:
        analysis.check(data, request)
    return {analysis.key: analysis for analysis in ANALYSES if analysis.applies(data, request)}


def run_analyses(run: Run, begin: Callable[[str], object] = str) -> Results:
    """Run each analysis that applies, and return them all. `begin` is told the name of each long stage."""
    data, fit, folds = run.data, run.fit, run.fit.fitter.folds
    run.notices.extend([*data.ledger.notices, *fit.notices])
    by_key: dict[str, Any] = {}
    for key, analysis in planned_analyses(data, run.request).items():
        if analysis.stage:
            begin(analysis.stage)
        by_key[key] = analysis.run(run)

    weighted = fit.patients.given_weights is not None
    methods = Methods.of(
        by_key, data, fit.plan, len(folds[0]), len(folds), run.config, run.chosen.score, fit.supplied, weighted
    )
    # The methods leave out any step that failed. A notice says why it did.
    gaps = by_key.get("missing_covariates")
    strategies = tuple(name for name in methods.strategies if name in by_key["effects"])
    return Results(
        level=run.request.level,
        null=run.request.null,
        notices=gravest_first(run.notices),
        config=run.config,
        seed=run.seed,
        versions=versions(),
        date=datetime.date.today().isoformat(),
        endpoint=endpoint_of(data.patients),
        plan=fit.plan,
        methods=replace(
            methods, strategies=strategies, in_doubt=arms_in_doubt(data.patients), shifts=bool(gaps and gaps.shifts)
        ),
        request=run.request,
        **by_key,
    )
