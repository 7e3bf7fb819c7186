"""A published study as the controls: its summaries are read, and checked against the trial."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..cohort import Cohort, Patients
from ..cohort.controls import Controls
from ..cohort.groups import Groups
from ..cohort.outcome import Outcome
from ..cohort.published import Published, PublishedOutcome
from ..cohort.record import Ledger, SourceFlow
from ..cohort.stand_ins import with_stand_ins
from ..cohort.survival import Survival
from ..common.checks import Array, as_list
from ..common.labels import normalise_name
from ..common.notices import Finding, Notice
from ..common.units import is_time_unit, parse_unit, unit_in_name
from .baseline_table import read_summaries
from .checks.scales import notice_time_scale
from .checks.survival import survival_notices
from .curve_tables import curve_columns, digitiser_project
from .digests import file_digests
from .digitised import Rebuilt, rebuild
from .source import Source
from .table import File, Table
from .values import columns, events

_LONGEST = 2  # times the trial's follow-up and time per event: a published study seldom has both, as a registry may
_ONLY_WITH_ROWS = ("censoring_in_doubt", "few_early_events")


@dataclass(frozen=True)
class Publication:
    """What a user says of the study. Its `outcome` has the config's keys that were given, with a `File` for a table."""

    name: str
    n: int
    baseline: Mapping[str, Mapping[str, Any]]
    outcome: Mapping[str, Any]


def with_reported(covariates: Sequence[Hashable], reported: Iterable[str]) -> list[Any]:
    """Return some covariates, and after them the others that a baseline table has."""
    return [*covariates, *(name for name in reported if normalise_name(name) not in map(normalise_name, covariates))]


def against_publication(trial: Source) -> Source:
    """Return the trial's source with the published covariates among its own. Refuse what cannot go with them."""
    others = {"A hybrid trial": as_list(trial.concurrent_value) or trial.source, "registry": trial.registry}
    others |= {"control_value": as_list(trial.control_value), "competing_values": trial.competing_values}
    others |= {"if_missing: impute": any(rule.if_missing == "impute" for rule in trial.rules)}
    for what in (what for what, given in others.items() if given):
        raise ValueError(f"{what} cannot be used with a published study as the controls.")
    if trial.arm is not None and trial.trial_value is None:
        raise ValueError("With a published study as the controls, the arm needs trial_value to pick the trial's rows.")
    given = trial.published.outcome
    if (trial.status is not None) != ("curve" in given or "patients" in given):
        raise ValueError(
            "For a time to event the trial needs event or censor, and the published outcome a curve or patients. Only "
            "one of the two has that."
        )
    covariates = with_reported(trial.covariates, trial.published.baseline)
    keeps = None if trial.arm is None else (trial.arm, trial.trial_value)
    return replace(trial, covariates=covariates, keeps=keeps, arm=trial.arm or "in trial")


def _opened(file: File, ledger: Ledger) -> Table:
    """Return a file's table with its filters applied."""
    table = Table(file, None, ledger)
    for name, wanted in file.filter.items():
        table.check_value(name, wanted)
        table.select(name, wanted)
    return table


def _points(file: File, ledger: Ledger) -> pd.DataFrame:
    """Return the table in a file of a curve's points or its numbers at risk, which may lack a header."""
    project = digitiser_project(file.path, file.options.get("table")) if file.frame is None else None
    if project is None:
        return _opened(replace(file, options={**file.options, "points": True}), ledger).frame
    ledger.files.append({"name": file.path.name, "sha256": file.digest(), "rows": len(project)})
    return project


def _time_factor(trial: Source, unit: str | None, heading: str, notices: list[Notice]) -> float | None:
    """Return what turns the published times, under a `heading`, into the trial's `unit`, if that is known.

    Whatever the user should know is added to the `notices`.
    """
    stated = trial.published.outcome.get("time_unit")
    theirs = stated or (heading if is_time_unit(heading) else unit_in_name(heading))
    ours = unit or unit_in_name(trial.outcome)
    if not (is_time_unit(theirs) and is_time_unit(ours)):
        if stated is not None:
            raise ValueError("The published time_unit and the trial's must each be days, weeks, months or years.")
        return None
    factor = parse_unit(theirs).size / parse_unit(ours).size
    if factor != 1:
        notices.append(Notice("converted", f"The published times are converted from {theirs} to {ours}."))
    return factor


def _times(trial: Source, unit: str | None, ledger: Ledger) -> tuple[Array, Array, Rebuilt | None, bool]:
    """Return the published patients' times, their events, and any curve that they came from.

    The last value says whether the times are known to be in the trial's `unit`.
    """
    study, given, rebuilt = trial.published, trial.published.outcome, None
    if "curve" in given:
        curve, at_risk = _points(given["curve"], ledger), given["at_risk"]
        curve = curve_columns(curve, given["curve"].options.get("table"))
        at_risk = _points(at_risk, ledger) if isinstance(at_risk, File) else at_risk
        rebuilt = rebuild(curve, at_risk, given.get("events"), study.n)
        time, event = rebuilt.patients["time"].to_numpy(), rebuilt.patients["event"].to_numpy()
        factor = _time_factor(trial, unit, str(curve.columns[0]), ledger.notices)
        ledger.notices += rebuilt.notices(given.get("events"), (trial.horizon or np.inf) / (factor or 1))
    else:
        table, status = _opened(given["patients"], ledger), trial.status
        assert status is not None
        heading = trial.outcome if table.has(trial.outcome) else "time"
        name = next(filter(table.has, [status.name, "event", "status"]), status.name)
        time, event = events.read_times(table.column(heading)), columns.to_numbers(table.column(name))
        if not np.isin(event, (0, 1)).all():
            raise ValueError(f"{name!r} in {table.name} must be 0 or 1 for every patient. Recode it.")
        event = 1 - event if name == status.name and status.censors else event
        factor = _time_factor(trial, unit, table.name_in_file(heading), ledger.notices)
    if len(time) > study.n:
        raise ValueError(f"The published outcome has {len(time):,} patients, but the study's n is {study.n:,}.")
    if len(time) < study.n:
        message = f"The published outcome has {len(time):,} patients, and its baseline table {study.n:,}."
        ledger.notices.append(Notice("published_size", message))
    return time * (factor or 1), event == 1, rebuilt, factor is not None


def _checked_outcome(study: Publication, ours: Outcome, blinded: bool) -> PublishedOutcome:
    """Return the outcome of a study that gives its responders, or its mean and SD. It must be of the kind of `ours`.

    The trial's kind of outcome is not checked if it is `blinded`.
    """
    given, n = study.outcome, study.outcome.get("n", study.n)
    if n > study.n:
        raise ValueError(f"The published outcome is of {n:,} patients, but the study's n is {study.n:,}.")
    if "responders" in given:
        if not (blinded or ours.is_binary):
            raise ValueError("The published outcome counts responders, so the trial's must be 0 or 1, or yes or no.")
        if given["responders"] > n or given["responders"] % 1:
            raise ValueError(f"responders must be a count of the {n:,} patients; got {given['responders']:g}.")
        return {"n": n, "responders": given["responders"]}
    mean, sd, (low, high) = given["mean"], given["sd"], ours.stated_bounds
    if ours.two_valued and not blinded:
        raise ValueError("The trial's outcome has at most two values, so give the published study's responders.")
    if not low < mean < high or sd**2 * (1 - 1 / n) > (high - mean) * (mean - low):
        raise ValueError(
            f"The published mean of {mean:g} with an SD of {sd:g} is impossible between the bounds {low:g} and "
            f"{high:g}."
        )
    return {"n": n, "mean": mean, "sd": sd}


def _scale_notices(theirs: PublishedOutcome, ours: Outcome, column: str) -> list[Notice]:
    """Return a finding about the outcome's `column` if the two standard deviations suggest different units."""
    own = ours.y[ours.completed].std()
    if "sd" not in theirs or 1 / 3 < theirs["sd"] / own < 3:
        return []
    message = f"The published outcome’s SD is {theirs['sd']:g}, and the trial’s {own:.3g}."
    advice = "Check that both have one unit, and that the published figure is no standard error."
    return [Finding.of("scale", message, column, advice=advice)]


def _cut_at_horizon(ours: Survival, time: Array, event: Array, horizon: float | None) -> Survival:
    """Return the published patients' follow-up up to the horizon. Refuse a horizon that either arm does not reach."""
    own = ours.whole
    is_theirs = np.arange(len(own.time) + len(time)) >= len(own.time)
    time, event, entry = np.r_[own.time, time], np.r_[own.event, event], np.r_[np.maximum(own.start, 0), 0 * time]
    both = events.cut_at(time, 1 * event, entry, list(own.causes), horizon, own.unit, Controls().members(~is_theirs))
    return both.take(is_theirs)


def _follow_up_notices(patients: Patients, column: str, same_unit: bool) -> list[Notice]:
    """Return notices on the two arms' times. Unless they have the `same_unit`, their scales are compared too."""
    both = with_stand_ins(patients)
    assert both.outcome.survival is not None
    whole = both.outcome.survival.whole
    notices = [] if same_unit else notice_time_scale(column, whole.time, whole.event, both.groups, _LONGEST)
    return notices + [each for each in survival_notices(both) if each.code not in _ONLY_WITH_ROWS]


def with_publication(cohort: Cohort, trial: Source, blinded: bool) -> Cohort:
    """Return the trial's cohort with the published study as its kind of controls.

    A `blinded` reading uses none of the trial's outcomes.
    """
    study, patients, ledger = trial.published, cohort.patients, cohort.ledger
    summaries = read_summaries(patients, study.baseline, "the trial’s patients", ledger.notices)
    survival, times, rebuilt, same_unit = patients.outcome.survival, None, None, True
    if trial.status is None:
        outcome = _checked_outcome(study, patients.outcome, blinded)
        if not blinded:
            ledger.notices += _scale_notices(outcome, patients.outcome, cohort.outcome)
        ledger.blinded.external_values = np.array([0.0, 1.0]) if "responders" in outcome else None
        if outcome["n"] < study.n:
            message = (
                f"The published outcome is of {outcome['n']:,} of the study’s {study.n:,} patients. They are taken to "
                "have the baseline of all, and the same mean outcome."
            )
            ledger.notices.append(Notice("published_size", message))
    else:
        files_before = len(ledger.files)
        unit = ledger.blinded.time_unit if survival is None else survival.unit
        time, event, rebuilt, same_unit = _times(trial, unit, ledger)
        ledger.digests |= file_digests(ledger.files[files_before:])
        times = None if survival is None else _cut_at_horizon(survival, time, event, trial.horizon)
        outcome = {"n": len(time), "events": int(event.sum())}
    flow = SourceFlow(study.name, study.n)
    flow.leave_out("No published outcome", study.n - outcome["n"])
    ledger.sources.append(flow)
    published = Published(study.name, study.n, summaries, outcome, times, rebuilt, blinded)
    patients = replace(patients, groups=Groups(patients.groups.treated, published))
    if times is not None:
        ledger.notices += _follow_up_notices(patients, trial.outcome, same_unit)
    return replace(cohort, patients=patients)
