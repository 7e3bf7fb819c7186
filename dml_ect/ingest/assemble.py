"""The trial and its controls, from one source or two, as one table with a row for each patient."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from ..cohort.controls import Controls, HybridControls, controls_with
from ..cohort.groups import source_key
from ..cohort.record import Ledger
from ..common.checks import Array, as_list, counted
from ..common.labels import FROM_FILE, MISSING_WORDS, VALUE_LABELS, describe_values, label_key, matches
from ..common.notices import Notice
from . import blind, column_names, times
from .calendar import YEAR, as_years, check_index_dates, index_days, periods
from .checks import repeats
from .checks.deaths import notice_deaths
from .checks.population import notice_pooled_controls, notice_untreated
from .checks.shared_patients import notice_shared_patients
from .checks.suspects import notice_pooled_arms
from .conventions import count_ages_alike
from .dated_visits import DatedVisits
from .eligibility import Verdicts, apply_rules, notice_rule_scales, still_needed, verdicts_of
from .meaning import compare_sources, harmonise
from .names import column_labels, outcome_names, treatment_names
from .readings import reading_of, source_digests
from .reasons import EVENT, notice_event_coding, notice_unused_censoring, reason_column, shared_reasons
from .reduce import Reduced, reduce_source
from .registries import REGISTRY, members, registry_names
from .roles import Roles
from .rows import Chosen, choose_rows
from .sites import UNUSED_SITE, unused_site
from .source import Source
from .stack import stack
from .table import Table
from .timeline import trial_timing, unfold
from .units import convert_columns
from .values.columns import read_completion, to_numbers
from .values.groups import find_groups, read_concurrent
from .visits import merged, varying_name

GROUP, LINE = "group, as read", "line, as read"
_GROUPS = ("trial", "control", "concurrent")  # in the order of their codes in the column GROUP


@dataclass(frozen=True)
class Assembled:
    """The `frame`, with its value labels in ``attrs``, and the `roles` that its columns now have.

    `known_units` are the columns whose unit every source gave, and `names` are what the sources call the treatments
    and the outcome. `causes` are those of a time to event. `kept_rows` is as in `Cohort`. The frame still has those
    who fail only the `open_rules`, which are to be imputed. The groups that are `windowed` had dated visits. It has
    only `one_group` if the controls are a published study, or the trial has not begun. The controls are
    `controls_apart` if they have a file of their own. `unused_site` names a column that seems to give their sites.
    """

    frame: pd.DataFrame
    roles: Roles
    known_units: list[str]
    names: dict[str, Any]
    causes: list[str]
    kept_rows: Array
    open_rules: list[Verdicts]
    windowed: tuple[str, ...]
    one_group: bool
    controls_apart: bool
    unused_site: str | None


def groups_in(frame: pd.DataFrame) -> dict[str, Array]:
    """Tell who is in each group of an assembled table."""
    codes = frame[GROUP].to_numpy()
    return controls_with(codes == 2 if (codes == 2).any() else None).members(codes == 0)


def assemble(trial: Source, controls: Sequence[Source], ledger: Ledger, blinded: bool) -> Assembled:
    """Return one table of the patients: each source's rows are chosen, harmonised, reduced and stacked.

    If it is `blinded`, an outcome says only whether there is one, and nothing is left of a time to event.
    """
    alone, has_trial, for_plan = not controls and trial.published is None, not trial.absent, trial.for_plan
    ruled = list(dict.fromkeys(rule.column for each in (trial, *controls) for rule in each.shared_rules))
    sources = [_chosen(trial, trial, [], alone, ledger, blinded)] if has_trial else []
    sources += [_chosen(each, trial, sources[:1], False, ledger, blinded) for each in controls]
    for name in dict.fromkeys(rule.column for each in sources for rule in each.source.eligibility):
        count_ages_alike(sources, name)
    trial, own = sources[0].source, [verdicts_of(each, each.source.eligibility) for each in sources]
    for name in trial.auxiliary:  # one source may lack it, since each is imputed apart
        if not any(each.holder(name) for each in sources):
            sources[0].records.column(name)
    meaning, names = compare_sources(sources, blinded), outcome_names(sources[0])
    names["labels"] = column_labels(sources)
    for given, chosen in zip(controls, sources[has_trial:], strict=True):
        if trial.status is not None and given.status is None and chosen is not sources[0] and not trial.no_outcomes:
            times.check_inherited_codes(sources[0], chosen)
    known_rule_units = [name for name in ruled if harmonise(sources, name)]
    verdicts = [verdicts_of(each, each.source.shared_rules) + theirs for each, theirs in zip(sources, own, strict=True)]

    # Reasons for censoring would show who had the event.
    reasons = [None if blinded and trial.status else reason_column(each, trial) for each in sources]
    check_index_dates(sources)
    site = unused_site(sources)
    parts, causes, kept, open_rules, windowed = [], [], [], [], list[str]()
    for chosen, reason, judged in zip(sources, reasons, verdicts, strict=True):
        days, holder = index_days(chosen), site and chosen.holder(site)
        guessed = chosen.by_patient(holder, site) if site and holder else None
        part, groups = _reduced(sources, chosen, reason, blinded, has_trial and chosen is sources[0], alone)
        if days is not None:
            part.frame[YEAR] = as_years(days)
        if guessed is not None:
            part.frame[UNUSED_SITE] = guessed.to_numpy(dtype=object)
        _leave_out_other_arms(part, chosen, groups)
        if not chosen.records.in_python:
            ledger.readings[chosen.source.key] = reading_of(chosen, part, judged)
        if for_plan:
            ledger.digests |= source_digests(
                chosen, part, judged, groups, sources[0].files if has_trial else [], blinded
            )
        registries = None
        if chosen.source.name or (chosen.source.registry and groups["control"].any()):
            part.frame[REGISTRY] = registry_names(part, chosen.source, groups["control"])
            registries = members(part.frame[REGISTRY])
        eligible, unsettled = apply_rules(
            chosen.records, judged, groups, chosen.records.step_by_patient, registries=registries
        )
        if registries is not None and (registries or len(controls) > 1):
            chosen.records.flow.registries = list(part.frame[REGISTRY][eligible].dropna().unique())
            lost = [name for name in registries if name not in chosen.records.flow.registries]
            if lost:
                raise ValueError(f"No patient of the registry {lost[0]!r} is eligible. Leave it out with a filter.")
        names |= treatment_names(chosen, {name: rows & eligible for name, rows in groups.items()})
        by_source = groups | {source_key(name): rows for name, rows in (registries or {}).items()}
        by_source |= {source_key(chosen.source.name): groups["control"]} if chosen.source.name else {}
        in_analysis = {name: rows & eligible for name, rows in by_source.items()}
        for name, ends in periods(days, in_analysis).items() if days is not None else ():
            both = sorted(ends + ledger.periods.get(name, []))
            ledger.periods[name] = [both[0], both[-1]]
        kept.append(eligible)
        needed = still_needed(judged, unsettled, eligible, groups)
        open_rules.append([each._replace(values=each.values[needed]) for each in unsettled])
        windowed += [name for name, rows in groups.items() if rows.any() and chosen.source.timeline]
        part = _in_groups(part, chosen, {name: rows & needed for name, rows in groups.items()})
        parts.append(part)
        if trial.status is None:
            ledger.notices += _notice_deaths(part, chosen.source, trial, reason)
        if blinded:
            blind.take_out_outcomes(part, chosen, groups_in(part.frame), meaning.time_unit)
        elif trial.status is not None:
            causes.append(times.read_follow_up(part, chosen, groups_in(part.frame), reason, meaning.time_unit))
    ledger.notices += notice_rule_scales(sources, known_rule_units)
    if len(causes) > 1:
        times.count_days_alike(sources, parts, trial.outcome, meaning.time_unit)

    roles = _roles_of(sources, parts, reasons, blinded)
    frame, labels = _stacked(sources, parts, roles, ledger) if len(sources) > 1 else parts[0][:2]
    frame.attrs = {VALUE_LABELS: labels, FROM_FILE: all(each.records.from_file for each in sources)}
    roles = replace(roles, id=trial.id if trial.id in frame else None, time_unit=meaning.time_unit)
    return Assembled(
        frame,
        roles,
        meaning.known_units,
        names,
        causes[0] if causes else [],
        kept[0],
        _placed(open_rules, parts),
        tuple(windowed),
        not (has_trial and (alone or controls)),
        any(not each.source.records.path.samefile(trial.records.path) for each in sources[1:]),
        site,
    )


def _placed(by_source: list[list[Verdicts]], parts: list[Reduced]) -> list[Verdicts]:
    """Return each source's verdicts for the rows of all the sources. Those of the others meet its rules."""
    sizes = [len(part.frame) for part in parts]
    return [
        each._replace(values=np.pad(each.values, (sum(sizes[:place]), sum(sizes[place + 1 :])), constant_values=1.0))
        for place, listed in enumerate(by_source)
        for each in listed
    ]


def _chosen(source: Source, trial: Source, earlier: list[Chosen], alone: bool, ledger: Ledger, blinded: bool) -> Chosen:
    """Return a `source`, opened and with its rows chosen.

    The controls' comes with the trial's, as the `earlier` one. The trial's source is `alone` if no controls have a file
    of their own. A `blinded` reading uses none of the trial's outcomes.
    """
    files_before = len(ledger.files)
    records, first = _opened(source, ledger, blinded), source is trial
    source = blind.baseline_only(source, records) if source.no_outcomes and not alone else source
    if source.timeline is not None:
        visits = DatedVisits(source, records, source.id or trial.id)
        raw = Chosen(replace(source, visit=None), records)
        for name in source.timeline.measures.values():  # a unit may change from visit to visit
            convert_columns([raw], [name], None, blinded)
        for rule in source.shared_rules:
            harmonise([*earlier, raw], rule.column)
        for rule in source.eligibility:
            count_ages_alike([*earlier, raw], rule.column)

        def groups(table: Table) -> dict[str, Array]:
            names = [name for name in (source.arm, source.source) if name and (alone or table.has(name))]
            frame = pd.DataFrame({name: table.column(name) for name in names}, table.frame.index)
            return _groups(frame, {name: table.labels_of(name) for name in names}, source, first, alone)

        source = unfold(source, trial, visits, groups, earlier[0].records if earlier else None)
    selected = choose_rows(source if first else source.like(trial, records), records)
    selected.files = ledger.files[files_before:]
    if earlier and source.timeline is not None and earlier[0].source.timeline is None and visits.dated:
        trial_timing(earlier[0], source.timeline)
    return selected


def _groups(frame: pd.DataFrame, labels: Any, source: Source, first: bool, alone: bool) -> dict[str, Array]:
    """Tell who is in each group, in the `first` source or the controls'. The first holds all if it is `alone`."""
    if alone:
        return find_groups(frame, labels, source)
    if first and source.concurrent_value is not None:
        named = source.trial_value, source.concurrent_value, None, labels.get(source.arm, {})
        concurrent = read_concurrent(frame[source.arm], *named)
        return HybridControls(concurrent).members(~concurrent)
    return Controls().members(np.full(len(frame), first))


def _opened(source: Source, ledger: Ledger, blinded: bool) -> Table:
    """Return a `source`'s table, with its outcomes concealed if the reading is `blinded`."""
    table = Table(source.records, source.id, ledger)
    for name in (source.outcome, *source.later) if blinded and source.timeline is None else ():
        table.conceal(name)
    return table


def _reduced(
    sources: list[Chosen], chosen: Chosen, reason: Any, blinded: bool, first: bool, alone: bool
) -> tuple[Reduced, dict[str, Array]]:
    """Return one source's patients and their groups. The controls' files may lack the reason and time of leaving.

    The `first` source is the trial's, and has the controls too if it is `alone`. A `blinded` reading uses none of the
    trial's outcomes.
    """
    source, notices = chosen.source, chosen.records.ledger.notices
    notices += notice_unused_censoring(chosen.records) if source.status is None else notice_event_coding(source)
    measured = [source.outcome, *as_list(source.completed), *([source.status.name] if source.status else [])]
    leaving = [name for name in (reason, source.left_at) if name is not None and name not in measured]
    required = [name for name in leaving if first or name == source.reason]
    # It is enough that some of the controls name their sites.
    if source.cluster and not any(each.source.cluster and each.holder(each.source.cluster) for each in sources[1:]):
        required.append(source.cluster)
    fixed = [*source.covariates, *required, *times.timing_columns(sources, chosen)]
    if first and (alone or source.concurrent_value is not None):
        fixed += [source.arm, *as_list(source.source)]
    fixed += as_list(source.registry) if alone or not first else []
    optional = [name for name in (*leaving, *source.auxiliary, *as_list(source.cluster)) if name not in fixed]
    part = reduce_source(chosen, measured, list(dict.fromkeys(fixed)), optional)

    groups = _groups(part.frame, part.labels, source, first, alone)
    notices += _notice_repeats(chosen, part, groups, blinded)
    if source.status is not None:
        notices += times.notice_unused_entry(chosen, [*measured, *fixed, *optional])
        notices += times.compare_within(chosen, groups, blinded) if alone and not source.no_outcomes else []
    return part, groups


def _notice_repeats(chosen: Chosen, part: Reduced, groups: Mapping[str, Array], blinded: bool) -> list[Notice]:
    """Return notices of rows that seem to repeat a patient, in a file that names no identifier.

    A `blinded` reading looks at the external controls alone.
    """
    records, source = chosen.records, chosen.source
    if source.id is not None:
        return []
    covariates = [records.column(name).name for name in source.covariates]
    cluster = records.column(source.cluster).name if source.cluster and records.has(source.cluster) else None
    table = records.frame.drop(columns=records.column(source.outcome).name)
    repeated = repeats.notice_repeated_ids(table, groups.values(), covariates, cluster, records.name)
    # Whether two of the trial's rows are equal depends on their outcomes.
    rows = groups["control"] if blinded else np.any(list(groups.values()), axis=0)
    repeated = repeated if repeated or cluster else repeats.notice_repeated_rows(part.frame[rows], records.name)
    # A few patients with identifiers of their own may well be alike.
    named = any(records.frame[name][rows].is_unique for name in records.find(column_names.is_patient))
    return [notice for notice in repeated if notice.level == "stop" or not named]


def _notice_deaths(part: Reduced, source: Source, trial: Source, reason: Any) -> list[Notice]:
    """Return notices of deaths among one source's dropouts, by its `reason` column or any that is named like one."""
    frame, labels, _ = part
    unhandled = matches(frame[source.outcome], [None, *MISSING_WORDS], {})
    if source.completed is not None:
        unhandled = ~read_completion(frame[source.completed], labels[source.completed])
    if source.left_at in frame and source.visit_time is not None:
        unhandled &= ~(to_numbers(frame[source.left_at]) >= source.visit_time)
    if reason in frame:
        ignorable = trial.ignorable if source.ignorable is None else source.ignorable
        composite = trial.composite if source.composite is None else source.composite
        listed = [value for each in (*(ignorable or ()), *(composite or ())) for value in as_list(each) or [None]]
        unhandled &= ~matches(frame[reason], listed, labels[reason])
    for name in [*([reason] if reason in frame else []), *filter(column_names.tells_leaving, frame)]:
        notices = notice_deaths(frame[name], labels.get(name, {}), unhandled, groups_in(frame), name == reason)
        if notices:
            return notices
    return []


def _leave_out_other_arms(part: Reduced, chosen: Chosen, groups: Mapping[str, Array]) -> None:
    """Record the rows that belong to none of the `groups` as left out."""
    source, ledger, frame = chosen.source, chosen.records.ledger, part.frame
    outside = ~np.any(list(groups.values()), axis=0)
    left_out = int(np.sum(outside))
    if left_out:
        others = describe_values(frame[source.arm][outside], part.labels[source.arm])
        elsewhere = f", or treated outside the trial ({source.source!r})," if source.source is not None else ""
        message = f"{counted(left_out, 'row')} in other arms of {source.arm!r}{elsewhere} left out: {others}."
        ledger.notices.append(Notice("other_arms", message))
        chosen.records.step_by_patient(f"{source.arm} is another arm", left_out, len(frame) - left_out)
        ledger.sources[0].leave_out("In another arm", left_out)


def _in_groups(part: Reduced, chosen: Chosen, groups: Mapping[str, Array]) -> Reduced:
    """Return the patients who are in a group, with the column `GROUP`. Check what their other columns say of that."""
    source, ledger, frame = chosen.source, chosen.records.ledger, part.frame
    codes = np.select(list(groups.values()), list(map(_GROUPS.index, groups)), -1)
    if (codes < 0).any():
        frame, codes = frame[codes >= 0].copy(), codes[codes >= 0]
    treated = codes == 0
    if treated.any():
        if len(as_list(source.trial_value)) < 2:  # several values pool arms on purpose
            ledger.notices += notice_pooled_arms(frame, part.labels, source.arm, treated)
        ledger.notices += [] if "concurrent" in groups else notice_pooled_controls(frame, part.labels, treated)
        ledger.notices += notice_untreated(frame, part.labels, treated)
    frame[GROUP] = codes
    return part._replace(frame=frame)


def _roles_of(sources: list[Chosen], parts: list[Reduced], reasons: list[Any], blinded: bool) -> Roles:
    """Return the roles of the parts' columns, after giving them one column each of sites, reasons and lines.

    A `blinded` reading has no roles for a time to event.
    """
    trial = sources[0].source
    visits = reduce(merged, (list(part.earlier.outcomes) for part in parts))
    present = {name for part in parts for name in part.earlier.columns}
    varying = {
        name: [each if (each := varying_name(name, visit)) in present else None for visit in visits]
        for name in dict.fromkeys(name for part in parts for name, _ in part.earlier.varying)
    }
    roles = replace(trial, visit=None, earlier=visits, varying=varying, line=None)
    roles = replace(roles, cluster=next((each.source.cluster for each in sources if each.source.cluster), None))
    for part, chosen in zip(parts, sources, strict=True):
        if chosen.source.cluster in part.frame and chosen.source.cluster != roles.cluster:
            part.frame[roles.cluster] = part.frame[chosen.source.cluster]
    if any(each.records.line is not None for each in sources):
        roles = replace(roles, line=trial.line if len(sources) == 1 else LINE)
        for part, chosen in zip(parts, sources, strict=True):
            part.frame[roles.line] = np.nan if chosen.records.line is None else part.frame[chosen.source.line]
    if blinded and trial.status:
        return replace(roles, event=None, censor=None, reason=None, entry=None, origin=None)
    reason, ignorable, composite = shared_reasons(sources, parts, reasons)
    composite = dict.fromkeys(composite, 0.0) if blinded else composite
    return replace(roles, reason=reason, ignorable=ignorable, composite=composite)


def _stacked(
    sources: list[Chosen], parts: list[Reduced], roles: Roles, ledger: Ledger
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Return the sources' rows as one table, and its value labels, after checking that they can be joined."""
    for (one, first), (other, second) in combinations(zip(sources, parts, strict=True), 2):
        if roles.concurrent_value is not None or one is not sources[0]:
            _check_apart([first, second], one.source, other.source)
        if one.source.of_controls and one.source.id is not None and other.source.id is not None:
            pair = {each.source.name: _by_id(part, each.source) for each, part in ((one, first), (other, second))}
            ledger.notices += notice_shared_patients(pair, one.source.id)
    measured = [roles.outcome, *as_list(roles.completed), *roles.later]
    made = [
        name
        for name in (GROUP, EVENT, times.ENTRY, REGISTRY, YEAR, UNUSED_SITE)
        if any(name in part.frame for part in parts)
    ]
    others = filter(None, (roles.cluster, roles.left_at, roles.reason, roles.line))
    return stack(
        parts,
        [each.source for each in sources],
        measured,
        [*roles.covariates, *roles.auxiliary, *others, *made],
        ledger,
    )


def _by_id(part: Reduced, source: Source) -> pd.DataFrame:
    """Return the covariates of a source's patients, one row each, indexed by their identifiers."""
    covariates = part.frame[list(source.covariates)].set_axis(part.frame[source.id].astype(object).map(label_key))
    return covariates[~covariates.index.duplicated()]


def _check_apart(parts: list[Reduced], first: Source, second: Source) -> None:
    """Refuse patients whom a file that is read twice gives to two groups of controls."""
    trial, controls = first.records, second.records
    both = f"in {first.name} and in {second.name}" if first.name else "in the trial and among the external controls"
    same = trial.path.samefile(controls.path) and trial.options.get("table") == controls.options.get("table")
    if same and len(twice := parts[0].frame.index.intersection(parts[1].frame.index)):
        raise ValueError(
            f"{counted(len(twice), 'patient')} of {trial.path.name} would be both {both}. "
            "Give each a filter that tells them apart."
        )
