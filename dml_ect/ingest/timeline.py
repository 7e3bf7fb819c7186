"""From one row for each dated visit to one for each index date, with its baseline and its outcome in each window."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..cohort.record import SourceFlow
from ..common.checks import Array, as_list, counted, few
from ..common.labels import display, name_rows, names_endpoint, normalise_name
from ..common.notices import Finding, Notice
from . import column_names
from .conventions import Divisor, percent_divisor
from .criteria import Criterion
from .dated_visits import DatedVisits, read_time
from .eligibility import Verdicts, apply_rules, rule_column
from .reduce import carried_forward
from .rows import Chosen
from .source import Source, same_visits
from .table import Table
from .values.columns import is_number_column, to_numbers
from .values.visit_names import visit_key
from .windows import Timeline, Window, latest, nearest, timing

INDEX_NUMBER = "index number"
_DERIVED = ("aval", "chg", "pchg")
_NOT_AT_INDEX = ("paramcd", "param", "avisit", "avisitn", "dtype", "base", *_DERIVED)
_STALE = 0.1  # of the time to the outcome: the mean age of the baseline values up to which no look-back is needed
_SCREENING = 14  # days: nor is it up to this age, however soon the outcome comes
GroupsOf = Callable[[Table], Mapping[str, Array]]


def _measure(timeline: Timeline, source: Source, trial: Source, where: str) -> tuple[str, str, str]:
    """Return the parameter that is analysed, its column, and which of `_DERIVED` the outcome is.

    `where` names the file or table in a message.
    """
    measures, outcome = timeline.measures, normalise_name(source.outcome)
    if outcome not in _DERIVED:
        for code, column in measures.items():
            if outcome in map(normalise_name, (code, column)):
                return code, column, "aval"
        raise ValueError(
            f"The timeline of {where} gives AVAL, CHG, PCHG and the measures {few(measures)}, but the outcome is "
            f"{source.outcome!r}. Rename the trial's outcome to one of those."
        )
    filters = (item for each in (source, trial) for item in each.records.filter.items() if names_endpoint(item[0]))
    wanted = [normalise_name(value) for _, values in filters for value in as_list(values)]
    codes = [code for value in wanted for code in measures if normalise_name(code) == value]
    if not codes and (wanted or len(measures) > 1):
        chosen = f"the filter asks for {few(wanted)}" if wanted else "no filter on PARAMCD says which is analysed"
        raise ValueError(f"The timeline of {where} has the measures {few(measures)}, but {chosen}.")
    code = (codes or list(measures))[0]
    return code, measures[code], outcome


def _window(timeline: Timeline, *names: Any) -> Window | None:
    """Return the `timeline`'s window that has one of the `names`, or None."""
    keys = {key for name in names for key in (normalise_name(display(name)), visit_key(name)) if key is not None}
    return next((each for each in timeline.windows if {normalise_name(each.name), visit_key(each.name)} & keys), None)


def _windows(timeline: Timeline, like: Source, where: str, required: bool) -> tuple[dict[str, Window], Window]:
    """Return the windows of the earlier visits, by those visits' names, and the final one.

    A visit without a window is an error only if the visits are `required`. `where` names the file.
    """
    pairs = zip(same_visits(like, False)["earlier"], like.earlier, strict=True)
    by_name = {name: _window(timeline, name, *as_list(value)) for name, value in pairs}
    final = timeline.windows[-1] if like.visit is None else _window(timeline, *as_list(like.visit[1]))
    lacking = [name for name, each in by_name.items() if each is None and required]
    if final is None or lacking:
        visit = lacking[0] if lacking else like.visit and like.visit[1]
        raise ValueError(
            f"The timeline of {where} has no window for the visit {visit!r}. Its windows are "
            f"{few(each.name for each in timeline.windows)}: name them as the visits are named."
        )
    earlier = {name: each for name, each in by_name.items() if each is not None}
    if not (np.diff([each.day for each in (*earlier.values(), final)]) > 0).all():
        raise ValueError(f"The days of the windows of {where} contradict the order of the visits.")
    return earlier, final


def _given_index(visits: DatedVisits, timeline: Timeline, flow: SourceFlow) -> tuple[Array, Array]:
    """Tell which visit is each patient's last up to their stated index date, and return that date for each visit."""
    table, column = visits.table, visits.table.column(timeline.index)
    stated, dated = read_time(column, table)
    if dated != visits.dated and not np.isnan(stated).all():
        raise ValueError(
            f"The index {column.name!r} and the time {timeline.time!r} must both be dates, or both numbers."
        )
    by_patient = pd.Series(visits.elapsed(stated)).groupby(visits.patient)
    several = (by_patient.transform("nunique") > 1).to_numpy()
    if several.any():
        raise ValueError(
            f"The index {column.name!r} of {table.name} differs within a patient ({name_rows(column, several)})."
        )
    index = by_patient.transform("first").to_numpy()
    before = visits.time <= index
    last = before & ~np.r_[before[1:] & (np.diff(visits.patient) == 0), False]
    flow.leave_out("No index date", visits.count(np.isnan(index)))
    flow.leave_out("No visit up to the index date", visits.count(~np.isnan(index)) - int(last.sum()))
    if timeline.look_back is not None:
        old = last & (index - visits.time > timeline.look_back + 1e-9)
        flow.leave_out("No visit in the look-back before the index date", int(old.sum()))
        last &= ~old
    if not last.any():
        raise ValueError(f"No patient of {table.name} has a baseline visit by their index date, {column.name!r}.")
    return last, index


def _indexes(visits: DatedVisits, source: Source, groups_of: GroupsOf, candidates: Array) -> Array:
    """Return the rows of the baseline visits, among some `candidates`. Only what was known by then decides."""
    assert (timeline := source.timeline) is not None
    table = visits.table
    rules = [rule for rule in source.rules if rule.if_missing != "impute"]
    indexes = []
    for rule in rules:
        column, values = rule_column(table, rule), np.ones(len(candidates))
        labels, notices = table.labels_of(rule.column), table.ledger.notices
        values[candidates] = rule.verdicts(column[candidates], labels, table.name, notices)
        indexes.append(Verdicts(rule, values, column))
        table.judged.add(normalise_name(rule.column))
    groups = {name: rows & candidates for name, rows in groups_of(table).items()}
    # A visit after treatment began is no time zero, so a patient of the trial has only their first.
    only_first = groups["trial"] | groups.get("concurrent", False) | (timeline.choice == "first")
    if indexes:  # what is not known after such a patient's index decides nothing
        later = pd.Series(np.all([each.values == 1 for each in indexes], axis=0)).groupby(visits.patient).cummax()
        for each in indexes:
            each.values[only_first & later.to_numpy() & np.isnan(each.values)] = 0.0
    counting: Any = np.count_nonzero if timeline.choice == "all" else visits.count
    # Patients of other arms are counted out later.
    others = candidates & ~np.any(list(groups.values()), axis=0)

    def step(reason: str, left_out: int, remaining: int) -> None:
        table.ledger.step(table.name, reason, left_out, remaining + others.sum())

    eligible = np.flatnonzero(apply_rules(table, indexes, groups, step, counting)[0] | others)
    is_first = np.r_[True, np.diff(visits.patient[eligible]) != 0]
    rows = eligible[is_first | ~only_first[eligible]]
    if timeline.choice == "all":
        table.flow.leave_out("A later visit of a patient of the trial", len(eligible) - len(rows))
    if timeline.choice == "random" and not only_first.all():
        rows = np.random.default_rng(timeline.seed).permutation(rows)
        message = (
            f"{table.name}: each index is one of the patient's eligible visits, at random. A visit is then likelier to "
            "be chosen if no eligible one follows it, which depends on how the patient fared."
        )
        table.ledger.notices.append(Notice("random_index", message, advice="Compare first or all."))
    if timeline.choice != "all":
        rows = rows[np.unique(visits.patient[rows], return_index=True)[1]]
    if len(rows) < len(eligible):
        table.ledger.step(table.name, "Not an index visit", len(eligible) - len(rows), len(rows))
    return rows


def _notice_stale(table: Table, ages: Mapping[str, Array], rows: Array, final: Window, dated: bool) -> list[Notice]:
    """Point out the column whose values in the baseline `rows` are oldest, if they are too old to pass as baselines.

    Times are in days if the visits are `dated`.
    """
    known = {name: each[rows] for name, each in ages.items() if np.isfinite(each[rows]).any()}
    name = max(known, key=lambda name: np.nanmean(known[name]), default=None)
    limit = max(_STALE * final.day, _SCREENING if dated else 0)
    if name is None or np.nanmean(age := known[name]) <= limit:
        return []
    message = (
        f"{table.name}: the last {name!r} up to the index date is on average "
        f"{np.nanmean(age):,.0f}{' days' if dated else ''} old, and at most {np.nanmax(age):,.0f}. Any change since "
        "then counts as change after the index."
    )
    advice = "Set look_back under timeline to the oldest that may serve as a baseline."
    return [Finding.of("stale_baseline", message, name, name_rows(table.frame.iloc[rows], age > limit), advice=advice)]


def _baselines(
    visits: DatedVisits, source: Source, groups_of: GroupsOf, names: list[str], final: Window
) -> tuple[Array, Array]:
    """Return the rows of the baseline visits and their index times, and give those rows the baseline of `names`."""
    table, timeline = visits.table, visits.timeline
    candidates, index, ages = np.ones(len(visits.time), dtype=bool), visits.time, {}
    if timeline.is_given:
        candidates, index = _given_index(visits, timeline, table.flow)
        table.ledger.step(table.name, "Not the baseline visit of an index date", np.sum(~candidates), candidates.sum())
    if timeline.is_given or timeline.look_back is not None:
        ages = visits.look_back(names, index)
    rows = _indexes(visits, source, groups_of, candidates)
    if timeline.look_back is None:
        table.ledger.notices += _notice_stale(table, ages, rows, final, visits.dated)
    return rows, index[rows]


def _on_leaving(visits: DatedVisits, column: pd.Series, rows: Array, until: Array) -> pd.Series:
    """Return a column's last value for each baseline visit in `rows`, from that visit up to a time `until`."""
    column = column.reset_index(drop=True)
    last = latest(visits.patient, visits.time, np.flatnonzero(column.notna()), visits.patient[rows], until)
    return column.reindex(np.where(last >= rows, last, -1)).reset_index(drop=True)


def _derived(kind: str, value: pd.Series, base: pd.Series, divisor: Divisor) -> pd.Series:
    """Return the outcome of a `kind`: the value, its change from `base`, or its percent change."""
    if kind == "aval":
        return value
    change = np.round(value - base, 10)  # so that equal changes are equal numbers
    if kind == "chg":
        return change
    return 100 * change / (base.abs() if divisor == "size" else base).where(base != 0)


def _with_base(source: Source, column: str) -> Source:
    """Return the source with each rule on BASE made one on that `column`, since it is judged at each visit."""

    def on_column(rules: Sequence[Criterion]) -> list[Criterion]:
        return [
            replace(rule, column=column, stated_label=rule.label)
            if normalise_name(rule.column) == "base" and rule.if_missing != "impute"
            else rule
            for rule in rules
        ]

    rules: dict[str, Any] = {key: on_column(getattr(source, key)) for key in ("shared_rules", "eligibility")}
    return replace(source, base=column, **rules)


def unfold(source: Source, trial: Source, visits: DatedVisits, groups_of: GroupsOf, read: Table | None) -> Source:
    """Give a source's table one row for each index date, and return the source as it then reads.

    A percent change follows the convention of the trial's records, if those have been `read` already.
    """
    assert (timeline := source.timeline) is not None
    table, like = visits.table, source if source.visit or source.earlier else trial
    code, measure, kind = _measure(timeline, source, trial, table.name)
    is_trial = source is trial
    earlier, final = _windows(timeline, like, table.name, required=like is source)
    inherited = like is not source
    source = source if table.has("BASE") else _with_base(source, source.base or measure)
    at_baseline = [*source.covariates, *(rule.column for rule in source.rules)]
    leaving = [name for name in (source.reason or trial.reason, source.left_at) if name and table.has(name)]
    visits.prepare(measure, [*at_baseline, *like.varying, *as_list(source.registry), *leaving])
    leaving += table.find(column_names.tells_leaving)
    leaving = [name for name in leaving if normalise_name(name) not in map(normalise_name, at_baseline)]
    table.flow.patients += (len(visits.time) - visits.count(visits.time > -np.inf)) * (timeline.choice == "all")
    table.flow.timeline = timeline.in_words([*earlier.values(), final], visits.dated, is_trial)
    recorded = table.frame.reset_index(drop=True)
    if kind != "aval" or "base" in map(normalise_name, at_baseline):
        at_baseline.append(measure)
    rows, index = _baselines(visits, source, groups_of, at_baseline, final)

    values, base = recorded[table.column(measure).name], table.column(measure).iloc[rows].reset_index(drop=True)
    if kind != "aval":
        values, base = pd.Series(to_numbers(values.set_axis(table.frame.index))), pd.Series(to_numbers(base))
    divisor = (read and percent_divisor(read)) or "value"
    table.derived_divisor = divisor if kind == "pchg" else None
    measured = np.flatnonzero(values.notna())
    columns, like_columns = {"PARAMCD": code, "BASE": base}, {"BASE": measure}
    varying = same_visits(like, False)["varying"]
    names = same_visits(like, False)["earlier"]
    if timeline.is_given:
        table.ledger.timing.append(timing(table.name, Window("Baseline", 0, 0, 0), visits.time[rows] - index))
    for name, window in (earlier | {source.outcome: final}).items():
        chosen = nearest(window, visits.patient, visits.time, measured, visits.patient[rows], index)
        offsets = np.where(chosen < 0, np.nan, visits.time[chosen] - index - window.day)
        table.ledger.timing.append(timing(table.name, window, offsets))
        columns[name] = _derived(kind, values.reindex(chosen).reset_index(drop=True), base, divisor)
        like_columns |= {} if kind == "pchg" else {name: measure}
        for other, by_visit in varying.items() if name in earlier else ():
            if table.has(other) and (column := by_visit[names.index(name)]) is not None:
                columns[column] = recorded[table.column(other).name].reindex(chosen).reset_index(drop=True)
                like_columns[column] = other
    if np.isnan(offsets).all():
        raise ValueError(
            f"No patient of {table.name} has {measure!r} measured in the window {final.name!r}. Its day and within "
            f"must be in the unit of {timeline.time!r}" + (", which is days." if visits.dated else ".")
        )
    # What happens after the outcome was measured, or after its window has closed, is no reason for its absence.
    until = np.where(chosen < 0, index + final.day + final.after, visits.time[chosen])
    for name in (table.column(name).name for name in leaving):
        columns[name] = _on_leaving(visits, recorded[name], rows, until)
    if kind != "aval" and (lacking := int(base.isna().sum())):
        message = (
            f"{table.name}: {measure!r} is missing at {counted(lacking, 'index date')}, which therefore have no "
            "change from baseline."
        )
        advice = (
            f"To take it from an earlier visit, set look_back; to leave them out, add a rule on {measure!r} with "
            "if_missing: exclude."
        )
        table.ledger.notices.append(Notice("no_baseline", message, advice=advice))
    numbers = pd.Series(rows).groupby(visits.patient[rows]).cumcount() + 1
    columns |= {INDEX_NUMBER: numbers} if timeline.choice == "all" else {}
    dropped = {*_NOT_AT_INDEX, *map(normalise_name, columns), normalise_name(trial.visit and trial.visit[0])}
    dropped -= {normalise_name(name) for name in source.covariates if name not in columns and table.has(name)} - {
        "base"
    }
    kept = table.frame.iloc[rows][[name for name in table.frame if normalise_name(name) not in dropped]]
    table.reshape(pd.concat([kept, pd.DataFrame(columns).set_axis(kept.index)], axis=1), like_columns)
    return replace(
        source,
        records=replace(source.records, filter={}),
        subjects=None,
        visit=None,
        earlier=list(earlier),
        varying={name: [each[names.index(visit)] for visit in earlier] for name, each in varying.items()},
        line=INDEX_NUMBER if timeline.choice == "all" else None,
        id=table.id,
        own_filters=True,
        inherited=inherited,
        carried_forward={},
        keeps=None,
        shared_rules=[rule for rule in source.shared_rules if rule.if_missing == "impute"],
        eligibility=[rule for rule in source.eligibility if rule.if_missing == "impute"],
    )


def trial_timing(trial: Chosen, timeline: Timeline) -> None:
    """Add how far the trial's own visits lie from the controls' targets, if its records have ADaM's study day."""
    records, source, by_patient = trial.records, trial.source, []
    if source.visit is None or not records.has("ADY") or not is_number_column(records.column("ADY")):
        return
    observed = records.column(source.outcome).notna().to_numpy() if records.has(source.outcome) else False
    for visit in (*source.earlier, source.visit[1]):
        window = _window(timeline, *as_list(visit))
        if window and trial.patients is not None:
            rows = records.where(source.visit[0], visit) & observed & ~carried_forward(records, source.carried_forward)
            days = pd.Series(to_numbers(records.column("ADY"))[rows]).groupby(records.ids(rows).to_numpy()).first()
            by_patient.append(timing(records.name, window, days.reindex(trial.patients).to_numpy() - 1 - window.day))
    known = [(each["source"], each["visit"]) for each in records.ledger.timing]  # from an earlier registry's windows
    records.ledger.timing[:0] = [each for each in by_patient if (each["source"], each["visit"]) not in known]
