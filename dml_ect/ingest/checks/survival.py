"""What follow-up times show that should give a reader pause."""

import re

import numpy as np
from scipy.special import ndtri

from ...cohort.controls import ARMS
from ...cohort.outcome import Outcome
from ...cohort.patients import Patients
from ...cohort.survival import Survival
from ...common.checks import SLIGHT, counted, few
from ...common.labels import normalise_name
from ...common.notices import Finding, Notice
from .deaths import says_death

FEWEST_AT_RISK = 10
_FEWEST_EVENTS = 5
_RARE_START = 0.002  # the chance, in either arm, of an event-free start that is pointed out
_EARLY_RATIO = 0.5
_IMPOSSIBLE_START = 1e-4  # that of one which stops the analysis
_SAME_SCAN, _SOON = 1.25, 1.5  # times the first event's time
_STUDY_END = re.compile(
    r".*(administrativ|cut[- ]?off|(study|trial) (end|clos|complet|terminat)|(end of|completed) (the )?(study|trial)).*"
)


def survival_notices(patients: Patients) -> list[Notice]:
    """Return the notices and findings about the patients' times to event."""
    assert patients.outcome.survival is not None
    survival, notices = patients.outcome.survival, []
    arms = {name: survival.take(rows) for name, rows in patients.groups.items()}
    horizon = survival.written(f"{survival.horizon:g}")
    for name, arm in arms.items():
        notices += notice_censored_at_start(name, arm)
        left = int(arm.at_risk(np.array(survival.horizon)))
        if not left:
            message = f"The {name} arm's survival is 0 from {arm.written(f'{arm.time.max():g}')}, before the horizon."
            notices.append(Notice("all_had_event", message, "info"))
        elif left < FEWEST_AT_RISK:
            message = (
                f"The {name} arm has only {counted(left, 'patient')} at risk at the horizon, {horizon}, so the end of "
                "its curve is uncertain."
            )
            notices.append(Notice("few_at_risk", message, "warning", advice="An earlier horizon is safer."))
        events = arm.event.sum()
        if events < _FEWEST_EVENTS:
            message = (
                f"The {name} arm has only {counted(events, 'event')} by {horizon}, so its restricted mean and any "
                "hazard ratio rest on very little."
            )
            notices.append(Notice("few_events", message, "warning"))
        if name in ARMS:  # concurrent controls start when the trial does
            other = arms["control" if name == "trial" else "trial"]
            notices += _immortal_time(name, arm, other) or _few_early_events(name, arm, other)
    return notices + _reason_notices(patients.outcome)


def notice_censored_at_start(name: str, arm: Survival) -> list[Notice]:
    """Return a notice if many of an `arm`'s patients are censored at once, within the first days of a year or two.

    `name` is the group's key.
    """
    early = arm.time[~arm.has(None) & (arm.time <= arm.horizon / 300)]
    count = len(early)
    if count < max(3, 0.02 * len(arm.time)):
        return []
    message = (
        f"{counted(count, 'patient')} of the {name} arm are censored at or just after time 0, so they add no "
        "follow-up. If that stands for an unknown time of last contact, survival in that arm is underestimated: "
        "those without an event have lost their follow-up, while those with one keep theirs."
    )
    advice = "Find their last contact in the source's records."
    at_one_time = np.unique(early, return_counts=True)[1].max() >= 0.8 * count  # as a placeholder would be
    if at_one_time:
        return [Finding.of("censored_at_zero", message, advice=advice)]
    return [Notice("censored_at_zero", message, advice=advice)]


def _immortal_time(name: str, arm: Survival, other: Survival) -> list[Notice]:
    """Return a notice of a start without events in an `arm`, which its later hazard ratio cannot explain.

    It is a finding if it is long, and the events then begin abruptly and go on. A hazard that rises slowly may be real.
    `name` is the group's key.
    """
    if not arm.event.any():
        return []
    first, times = arm.time[arm.event].min(), other.time[other.event]
    odds, early = arm.at_risk(times) / other.at_risk(times), times < first

    def surprise(until: float) -> float:
        """Return minus the log of the chance of that start, by the hazard ratio from then `until` a later time."""
        ratio = np.sum(arm.time[arm.event] <= until) / (odds[~early & (times <= until)].sum() + 1)
        return float(np.log1p(min(ratio, 1.0) * odds[early]).sum())

    if surprise(np.inf) < -np.log(_RARE_START):
        return []
    soon = np.sum(arm.time[arm.event] <= _SOON * first)
    if np.sum(arm.time[arm.event] <= _SAME_SCAN * first) >= surprise(np.inf):
        return []  # the events are not absent, but found together at a first scheduled assessment
    message = (
        f"The {name} arm has no event before {arm.written(f'{first:g}')}, while the other has {early.sum():,}. If its "
        "patients had to survive that long to be included (immortal time), the comparison favours it."
    )
    advice = "Check that time starts at the same point in both arms, and give any times of delayed entry."
    abrupt = min(surprise(_SOON * first), surprise(np.inf)) > -np.log(_IMPOSSIBLE_START)
    next_up = np.sum(arm.time[arm.event] <= 2 * first) - soon  # after a scheduled assessment there is a lull
    steady = soon >= _FEWEST_EVENTS and next_up >= soon / 4
    if abrupt and steady and 1 - other.kaplan_meier(np.array(first)) > SLIGHT:
        return [Finding.of("immortal_time", message, advice=advice)]
    return [Notice("immortal_time", message, "warning", advice=advice)]


def _few_early_events(name: str, arm: Survival, other: Survival) -> list[Notice]:
    """Return a notice of controls whose early events are far fewer, beside the trial's, than their later ones.

    `name` is the group's key.
    """
    if name != "control" or arm.entry is not None:
        return []
    times = np.sort(np.r_[arm.time[arm.event], other.time[other.event]])
    cut = times[len(times) // 5]
    notices = []
    for chosen in (times <= cut, times > cut):  # Peto's log hazard ratio, and its variance
        risk = arm.at_risk(times[chosen]), other.at_risk(times[chosen])
        share = risk[0] / (risk[0] + risk[1])
        observed, information = np.isin(arm.time[arm.event], times[chosen]).sum(), np.sum(share * (1 - share))
        notices.append([(observed - share.sum()) / information, 1 / information] if information else [0.0, np.inf])
    (early, first), (later, second) = notices
    if early - later > min(np.log(_EARLY_RATIO), ndtri(_RARE_START) * np.sqrt(first + second)):
        return []
    message = (
        f"The controls have too few early events: their hazard is {np.exp(early):.2g} times the trial's up to "
        f"{arm.written(f'{cut:g}')}, and {np.exp(later):.2g} times after. The treatment may act so. But if they "
        "entered the registry some time after their index date, early events are absent: give the times of entry."
    )
    return [Notice("few_early_events", message, "warning")]


def _reason_notices(outcome: Outcome) -> list[Notice]:
    """Return notices about the reasons for censoring that are not listed as ignorable."""
    follow_up, censored = outcome.follow_up, ~outcome.completed
    if follow_up is None or follow_up.reasons is None or not censored.any():
        return _all_in_doubt(censored.sum())
    in_doubt = list(dict.fromkeys(follow_up.reasons[censored & ~follow_up.ignorable]))
    notices = [] if follow_up.ignorable.any() else _all_in_doubt(censored.sum())
    ended = [reason for reason in in_doubt if _STUDY_END.fullmatch(normalise_name(reason))]
    if ended:
        message = f"{few(ended)} looks like censoring by the study's end."
        advice = "If so, list it under ignorable."
        notices.append(Notice("study_end", message, advice=advice))
    reasons = dict.fromkeys(follow_up.reasons[censored])
    died = list(filter(says_death, reasons))
    if died:
        message = (
            f"Some patients are censored for {few(died)}, which looks like a competing event. They are analysed as if "
            "they could still have had the event."
        )
        advice = (
            "Count it as an event, or give it a code of its own in the event column and list that under "
            "competing_values."
        )
        notices.append(Finding.of("competing_event", message, advice=advice))
    return notices


def _all_in_doubt(count: int) -> list[Notice]:
    """Return the note that all `count` censored patients are varied in the sensitivity analyses."""
    message = (
        f"No reason for censoring is listed as ignorable, so the sensitivity analyses vary the outcomes of all "
        f"{counted(count, 'patient')} censored before the horizon, even those censored by the study's end."
    )
    return [Notice("censoring_in_doubt", message, "info")] if count else []
