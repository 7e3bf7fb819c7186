"""A published study as the controls: its summaries are checked against the trial, and its patients become rows."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..cohort import Cohort, Patients
from ..cohort.published import Published
from ..cohort.record import Ledger, SourceFlow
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


@dataclass(frozen=True)
class Publication:
    """What a user says of the study. Its `outcome` has the config's keys that were given, with a `File` for a table."""

    name: str
    n: int
    baseline: Mapping[str, Mapping[str, Any]]
    outcome: Mapping[str, Any]


def with_reported(covariates: Sequence[Any], reported: Iterable[str]) -> list[Any]:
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
    """Return what turns the published times, under a `heading`, into the trial's `unit`, if that is known."""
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
    """Return the published patients' times, their events, any curve that they came from, and whether the times are
    known to be in the trial's `unit`.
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


def _outcomes(study: Publication, patients: Patients, blinded: bool) -> Array:
    """Return the outcomes of a study that gives its responders, or its mean and SD."""
    given, n = study.outcome, study.outcome.get("n", study.n)
    if n > study.n:
        raise ValueError(f"The published outcome is of {n:,} patients, but the study's n is {study.n:,}.")
    if "responders" in given:
        if not (blinded or patients.is_binary):
            raise ValueError("The published outcome counts responders, so the trial's must be 0 or 1, or yes or no.")
        if given["responders"] > n or given["responders"] % 1:
            raise ValueError(f"responders must be a count of the {n:,} patients; got {given['responders']:g}.")
        return 1.0 * (np.arange(n) < given["responders"])
    mean, sd, (low, high) = given["mean"], given["sd"], patients.stated_bounds
    if patients.two_valued and not blinded:
        raise ValueError("The trial's outcome has at most two values, so give the published study's responders.")
    if not low < mean < high or sd**2 * (1 - 1 / n) > (high - mean) * (mean - low):
        raise ValueError(
            f"The published mean of {mean:g} with an SD of {sd:g} is impossible between the bounds {low:g} and "
            f"{high:g}."
        )
    signs = np.arange(n) % 2
    return mean + sd * (signs - signs.mean()) / signs.std(ddof=1)


def _scale_notices(study: Publication, patients: Patients, outcome: str) -> list[Notice]:
    if "sd" not in study.outcome or 1 / 3 < study.outcome["sd"] / (own := patients.y[patients.completed].std()) < 3:
        return []
    message = (
        f"The published outcome’s SD is {study.outcome['sd']:g}, and the trial’s {own:.3g}. Check that both have one "
        "unit, and that the published figure is no standard error."
    )
    return [Finding.of("scale", message, outcome)]


def with_rows(patients: Patients, y: Array) -> Patients:
    """Add controls who have these outcomes, or NaN, and nothing else of their own."""
    added = np.arange(len(patients) + len(y)) >= len(patients)
    found, rows = patients.among(np.cumsum(~added) - 1), np.flatnonzero(added)
    for name, gap in found.gaps.items():  # any known value will do, as no model looks at it
        gap.values[rows] = np.nanmin(gap.values) if np.isfinite(gap.values).any() else gap.draws[0, 0]  # type: ignore[index]
        found.x[np.ix_(rows, found.columns[name])] = gap.encoded(gap.values[rows])
        if gap.draws is not None:
            gap.draws[:, rows] = gap.values[rows]
    for units in (each for each in (found.clusters, found.persons) if each is not None):
        units[rows] = units.max() + 1 + np.arange(len(y))
    if (follow_up := found.follow_up) is not None:
        for values in (follow_up.earlier, *follow_up.varying.values()):
            values[rows] = np.nan
        follow_up.ignorable[rows], follow_up.settled[rows] = False, len(follow_up.names)
        if follow_up.reasons is not None:
            follow_up.reasons[rows] = None
    y = np.r_[patients.y, y]
    return replace(found, y=y, treated=~added, completed=np.isfinite(y))


def _with_times(
    patients: Patients, trial: Source, time: Array, event: Array, same_unit: bool, notices: list[Notice]
) -> Patients:
    assert patients.survival is not None
    own, groups = patients.survival.whole, (found := with_rows(patients, time)).groups
    time, event, entry = np.r_[own.time, time], np.r_[own.event, event], np.r_[np.maximum(own.start, 0), 0 * time]
    survival = events.cut_at(time, 1 * event, entry, list(own.causes), trial.horizon, own.unit, groups)
    found = replace(found, y=survival.outcome, completed=survival.completed, survival=survival)
    notices += [] if same_unit else notice_time_scale(trial.outcome, time, event, groups, _LONGEST)
    notices += [each for each in survival_notices(found) if each.code not in ("censoring_in_doubt", "few_early_events")]
    return found


def with_publication(cohort: Cohort, trial: Source, blinded: bool) -> Cohort:
    """Return the trial's cohort with the published study as its controls."""
    study, patients, ledger, rebuilt = trial.published, cohort.patients, cohort.ledger, None
    summaries, outcome = read_summaries(patients, study.baseline, "the trial’s patients", ledger.notices), {}
    if trial.status is None:
        y, outcome = _outcomes(study, patients, blinded), dict(study.outcome)
        ledger.notices += [] if blinded else _scale_notices(study, patients, cohort.outcome)
        ledger.blinded.external_values = np.array([0.0, 1.0]) if "responders" in outcome else None
        if len(y) < study.n:
            message = (
                f"The published outcome is of {len(y):,} of the study’s {study.n:,} patients. They are taken to have "
                "the baseline of all, and the same mean outcome."
            )
            ledger.notices.append(Notice("published_size", message))
        found = with_rows(patients, 0 * y if blinded else y)
    else:
        unit = ledger.blinded.time_unit if patients.survival is None else patients.survival.unit
        files_before = len(ledger.files)
        y, event, rebuilt, same_unit = _times(trial, unit, ledger)
        ledger.digests |= file_digests(ledger.files[files_before:])
        found = (
            with_rows(patients, 0 * y) if blinded else _with_times(patients, trial, y, event, same_unit, ledger.notices)
        )
        outcome = {"events": int(event.sum())}
    ledger.sources.append(flow := SourceFlow(study.name, study.n))
    flow.leave_out("No published outcome", study.n - len(y))
    published = Published(study.name, study.n, summaries, {"n": len(y)} | outcome, rebuilt)
    labels = [f"published {place + 1}" for place in range(len(y))]
    theirs: dict[str, Any] = {cohort.arm: 0, cohort.outcome: np.nan if "mean" in outcome or blinded else y}
    theirs |= {} if cohort.id is None else {cohort.id: labels}
    table = pd.concat([cohort.table, pd.DataFrame(theirs, labels)])
    if cohort.cluster not in (None, cohort.id):
        table[cohort.cluster] = found.clusters
    return replace(cohort, patients=replace(found, published=published), table=table)
