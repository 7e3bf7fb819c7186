"""Taking the outcomes out of a source, so that nothing shown before unblinding can depend on the trial's."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..common.checks import Array, as_list
from ..common.labels import MISSING_WORDS, VALUE_LABELS, normalise_name
from ..common.notices import Notice
from .checks.survival import notice_censored_at_start
from .findings import open_findings
from .reduce import Reduced
from .registries import REGISTRY
from .rows import Chosen
from .source import Source
from .table import Table
from .times import read_follow_up, until_horizon
from .values import columns, elapsed, events


def take_out_outcomes(part: Reduced, chosen: Chosen, groups: Mapping[str, Array], unit: str | None) -> None:
    """Check the external controls' outcomes, which unblind nothing. Then leave of all outcomes only which are present.

    Of a time to event nothing is left, since who is censored before the horizon depends on who has the event. `unit` is
    the unit of time, if it is known.
    """
    (frame, labels, earlier), source = part, chosen.source
    external = part._replace(frame=frame[groups["control"]].copy())
    if source.status is not None:
        _keep_design(part, chosen, groups, unit)
        if len(external.frame):
            _check_times(external, chosen, unit)
        elif source.event_value is None:
            chosen.records.ledger.notices += events.check_name_fits(*source.status[:2])
        frame[source.outcome] = 0.0
        frame.drop(columns=[source.status.name, source.entry, source.origin], errors="ignore", inplace=True)
    else:
        if source.no_outcomes:
            frame[source.outcome] = frame[source.outcome].astype(object).where(groups["control"], 0.0)
        for rows in groups.values() if source.completed is None else ():
            columns.check_flag_has_no(frame[source.outcome][rows], strict=True)  # or completers would be responders
        _check_outcomes(external, chosen)
    for name in (source.outcome, *earlier.columns):
        frame[name] = np.where(frame[name].isna() | frame[name].map(normalise_name).isin(MISSING_WORDS), np.nan, 0.0)
        labels.pop(name, None)


def baseline_only(source: Source, records: Table) -> Source:
    """Return the source of a trial that has no outcomes yet. What its file has in their place is not looked at."""
    if source.timeline is not None:
        return source
    records.overwrite([source.outcome, *as_list(source.completed), *as_list(source.status and source.status.name)], 1.0)
    long = source.visit is not None and records.has(source.visit[0]) and records.where(*source.visit).any()
    records.overwrite([name for name in (source.reason, source.left_at) if name is not None], np.nan)
    return source if long else replace(source, visit=None, earlier=(), varying={})


def _check_outcomes(external: Reduced, chosen: Chosen) -> None:
    """Record the findings about the external controls' outcomes, which may be read before unblinding."""
    (frame, labels, earlier), source, ledger = external, chosen.source, chosen.records.ledger
    seen = source.completed and columns.read_completion(frame[source.completed], labels[source.completed])
    groups, notices = {"control": np.ones(len(frame), dtype=bool)}, list[Notice]()
    try:
        y = columns.read_outcome(frame[source.outcome], labels[source.outcome], seen, groups, notices)
        for name in earlier.columns:
            columns.read_outcome(frame[name], labels[name], None, groups, notices)
    except ValueError:  # they may be readable beside the trial's, and otherwise the analysis will say why
        return
    ledger.notices += open_findings(notices)
    ledger.blinded.add(y)


def _check_times(external: Reduced, chosen: Chosen, unit: str | None) -> None:
    """Check the times, events and entries, and keep the spread behind the restricted mean.

    `unit` is the unit of time, if it is known.
    """
    ledger, groups = chosen.records.ledger, {"control": np.ones(len(external.frame), dtype=bool)}
    causes, external.frame.attrs = read_follow_up(external, chosen, groups, None, unit), {VALUE_LABELS: external.labels}
    survival = until_horizon(external.frame, replace(chosen.source, time_unit=unit), causes, groups, ledger.notices)
    ledger.notices += notice_censored_at_start("control", survival)
    ledger.blinded.add(survival)
    for name in external.frame[REGISTRY].unique() if REGISTRY in external.frame else ():
        ledger.blinded.follow_up[name] = survival.take((external.frame[REGISTRY] == name).to_numpy()).median_follow_up()


def _keep_design(part: Reduced, chosen: Chosen, groups: Mapping[str, Array], unit: str | None) -> None:
    """Keep the unit, which groups entered late, and what the trial's source calls the causes."""
    (frame, labels, _), source, kept = part, chosen.source, chosen.records.ledger.blinded
    assert source.status is not None
    kept.time_unit, (status, *coding) = unit, source.status
    if source.entry in frame:
        late = columns.to_numbers(elapsed.since(frame[source.entry], frame.get(source.origin), unit)) > 0
        kept.late_groups |= {group for group, rows in groups.items() if late[rows].any()}
    if source.competing_values and groups["trial"].any():
        kept.causes = tuple(events.cause_names(status, labels[status], coding[0], coding[1], source.competing_values))
