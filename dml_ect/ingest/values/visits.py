"""Reading earlier visits and reasons for leaving from their columns."""

from collections.abc import Hashable, Mapping, Sequence
from difflib import get_close_matches
from itertools import compress

import numpy as np
import pandas as pd

from ...cohort.follow_up import FollowUp, last_seen, missed_visits
from ...common.checks import Array, counted, few
from ...common.labels import (
    MISSING_WORDS,
    describe_values,
    display,
    matches,
    name_rows,
    normalise_name,
    spelling,
    value_labels,
)
from ...common.notices import Finding, Notice
from ..roles import MOST_VISITS, Roles
from . import columns
from .visit_names import check_order

NO_REASON = "(no reason given)"
LEFT_LATER = "(missed the final visit, and left later)"


def read_follow_up(
    data: pd.DataFrame, roles: Roles, final: str, y: Array, groups: Mapping[str, Array], notices: list[Notice]
) -> tuple[FollowUp | None, Array]:
    """Return the follow-up to the `final` visit, if any is named, and the outcome with the stated ones in place.

    Whatever the user should know is added to the `notices`.
    """
    if not roles.earlier and roles.reason is None:
        return None, y

    def measurements(names: Sequence[Hashable]) -> Array:
        values = np.full((len(data), len(names)), np.nan)
        for visit, name in enumerate(names):
            if name is not None:
                values[:, visit] = columns.read_outcome(data[name], value_labels(data, name), None, groups, notices)
                if np.isnan(values[:, visit]).all():
                    raise ValueError(f"Column {name!r} has no values, so it is no visit of either arm.")
        return values

    earlier = measurements(roles.earlier)
    varying = {name: measurements(each) for name, each in roles.varying.items()}
    names = [*map(str, roles.earlier), final]
    schedules = [[*compress(names, np.isfinite(earlier[rows]).sum(axis=0)), names[-1]] for rows in groups.values()]
    notices += dict.fromkeys(notice for schedule in schedules for notice in check_order(schedule))
    y, ignorable, reasons = y.copy(), np.zeros(len(y), dtype=bool), None
    settled = np.full(len(y), len(names))
    if roles.reason is not None:
        column, labels = data[roles.reason], value_labels(data, roles.reason)
        ignorable, stated = _classify(column, labels, roles, notices)
        left_at = np.full(len(y), np.nan) if roles.left_at is None else columns.to_numbers(data[roles.left_at])
        later = left_at >= (np.inf if roles.visit_time is None else roles.visit_time)
        fixed = np.isfinite(stated) & ~later
        notices += _stated_notices(column, fixed, y, np.isnan(left_at), np.isfinite(stated) & later)
        stated[later] = np.nan
        settled[fixed], y[fixed] = last_seen(np.isfinite(earlier[fixed])), stated[fixed]
        scheduled = np.any([np.outer(arm, np.isfinite(earlier[arm]).any(axis=0)) for arm in groups.values()], axis=0)
        earlier = np.where(scheduled & (np.arange(len(names) - 1) >= settled[:, None]), stated[:, None], earlier)
        ignorable &= np.isnan(y) & ~later
        reasons = _reason_names(column, labels)
        reasons[later] = LEFT_LATER
        reasons[np.isfinite(y) & ~fixed] = None
        notices += _unexplained_notices(column.name, reasons == NO_REASON, ignorable, np.isnan(y), groups["trial"])
    follow_up = FollowUp(names, earlier, varying, ignorable, settled, reasons)
    notices += _visit_notices(follow_up, ~np.isnan(y), groups)
    return follow_up, y


def _reason_names(column: pd.Series, labels: Mapping[Hashable, str]) -> Array:
    """Return each row's reason for leaving as text, with one name for every way of giving none."""
    codes, names = columns.identity_codes(column.astype(object).map(lambda code: labels.get(code, code)))
    return np.array(
        [NO_REASON if normalise_name(name) in MISSING_WORDS else name for name in [*names, ""]], dtype=object
    )[codes]


def _classify(
    column: pd.Series, labels: Mapping[Hashable, str], roles: Roles, notices: list[Notice]
) -> tuple[Array, Array]:
    """Return who has an ignorable reason, and each patient's stated outcome or NaN.

    Whatever the user should know is added to the `notices`.
    """
    listed = {value: matches(column, value, labels) for value in [*(roles.ignorable or ()), *(roles.composite or ())]}
    taken = np.any([np.zeros(len(column), dtype=bool), *listed.values()], axis=0)
    others = {normalise_name(name): name for name in _reason_names(column[~taken], labels)}
    for value in (value for value, rows in listed.items() if not rows.any()):
        absent = f"No patient's {column.name!r} is {value!r}."
        close = get_close_matches(normalise_name(display(value)), others, n=1, cutoff=0.8)
        if close:
            raise ValueError(f"{absent} Did you mean {others[close[0]]!r}?")
        message = f"{absent} It holds {describe_values(column, labels)}."
        notices.append(Notice("unused_reason", message))
    spelt = {spelling(value): value for value in listed if isinstance(value, str)}
    for name in (name for name in others.values() if spelling(name) in spelt):
        message = f"{column.name!r} has both {spelt[spelling(name)]!r} and {name!r}, but only the first is listed."
        notices.append(Finding.of("spelling", message, column.name, advice="If they mean the same, list both."))
    ignorable, stated = np.zeros(len(column), dtype=bool), np.full(len(column), np.nan)
    for value in roles.ignorable or ():
        ignorable |= listed[value]
    for value, outcome in (roles.composite or {}).items():
        if (listed[value] & (ignorable | np.isfinite(stated))).any():
            raise ValueError(f"The reason {value!r} is listed twice, under ignorable or composite.")
        stated[listed[value]] = outcome
    return ignorable, stated


def _stated_notices(reasons: pd.Series, fixed: Array, y: Array, undated: Array, spared: Array) -> list[Notice]:
    """Return the notices about the patients whose outcome is `fixed` by their reason for leaving.

    `undated` patients have no time of leaving, and `spared` ones left for such a reason after the final visit.
    """
    if not (fixed | spared).any():
        return []
    message = f"By their reason, {counted(fixed.sum(), 'patient')} have a stated outcome and count as completers."
    replaced = np.sum(fixed & np.isfinite(y))
    if replaced:
        message += f" For {replaced:,} of them it replaces a measured one."
    if spared.any():
        message += f" Another {spared.sum():,} left at the final visit or later, so their reason is not used."
    in_doubt = fixed & np.isfinite(y) & undated
    if not in_doubt.any():
        return [Notice("composite", message, "info")]
    message += " That is wrong for any who left after the final visit."
    advice = "Give the time of leaving as left_at, and the visit's as visit_time."
    return [Finding.of("composite", message, reasons.name, name_rows(reasons, in_doubt), advice)]


def _unexplained_notices(
    name: Hashable, unexplained: Array, ignorable: Array, dropouts: Array, trial: Array
) -> list[Notice]:
    """Return the notice about dropouts for whom the column `name` gives no reason."""
    if not unexplained.any():
        return []
    treated, listed = int(np.sum(unexplained & trial)), ignorable[unexplained].all()
    message = (
        f"{name!r} gives no reason for {counted(unexplained.sum(), 'dropout')}, {treated:,} of them treated, taken as "
        + ("ignorable, as listed." if listed else "not ignorable.")
    )
    total, advice = np.sum(dropouts & trial), ""
    if not listed and max(5, 0.2 * total) <= treated < total:
        advice = "If they are still in follow-up, give them a reason of their own, and list it under ignorable."
    return [Notice("no_reason", message, "info" if listed and treated == unexplained.sum() else "note", advice=advice)]


def _visit_notices(follow_up: FollowUp, completed: Array, groups: Mapping[str, Array]) -> list[Notice]:
    """Return notices about the arms' schedules of visits, and about patients who miss one."""
    notices, arms = [], dict(zip(("trial", "controls", "concurrent controls"), groups.values(), strict=False))
    schedules = {name: [follow_up.names[visit] for visit in follow_up.schedule(arm)] for name, arm in arms.items()}
    if any(visits != schedules["trial"] for visits in schedules.values()):
        listed = "; ".join(f"{name}: {few(visits, MOST_VISITS) or 'none'}" for name, visits in schedules.items())
        notices.append(
            Notice("schedules", f"The arms have different earlier visits, and each uses its own ({listed}).", "info")
        )
    returned = sum(missed_visits(follow_up, completed, arm).sum() for arm in arms.values())
    if returned:
        message = f"{counted(returned, 'patient')} missed a visit and returned. That is no dropout."
        if returned > 0.2 * len(completed):
            notices.append(Notice("missed_visits", message, advice="Check that the visits are in order."))
        else:
            notices.append(Notice("missed_visits", message, "info"))
    for name, values in follow_up.varying.items():
        gaps = np.count_nonzero(np.isnan(values) & np.isfinite(follow_up.earlier) & np.isfinite(values).any(axis=0))
        if gaps:
            message = f"{name!r} is missing at {counted(gaps, 'attended visit')}, and is carried forward there."
            notices.append(Notice("missing_covariate", message, "info"))
    return notices
