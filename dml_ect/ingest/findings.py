"""Findings that stop an analysis, and the reasons with which a user goes on past them."""

import textwrap
from collections.abc import Iterable, Mapping

from ..common.checks import check_name, counted
from ..common.labels import normalise_name
from ..common.notices import MANUAL_PAGE, Finding, Notice
from ..common.yaml_text import one_line

# Each finding's code, and what it says of the data. docs/findings.md says more.
FINDINGS = {
    "sentinel": "a number looks like a code for missing",
    "stands_apart": "some values lie far from all the others",
    "unknown_level": "a level such as Unknown is taken as a category",
    "flag": "a yes/no column is only ever yes or empty",
    "spelling": "a listed value seems to be spelt another way",
    "levels_differ": "the sources seem to have different names for a category",
    "scale": "the sources seem to measure a column on different scales",
    "units": "a column has several units",
    "age_rounding": "one source gives completed years of age, and another exact ages",
    "percent_change": "the sources may take a percent change from a negative baseline differently",
    "leak": "a covariate gives the outcome or the dropout away",
    "repeated_patients": "a patient seems to be counted more than once",
    "repeated_rows": "many rows are identical",
    "unmatched_patients": "some patients are not in the subject-level file",
    "pooled_arms": "the trial's patients seem to be in several arms",
    "pooled_controls": "randomised controls seem to be pooled with external ones",
    "never_treated": "some of the trial's patients seem never to have been treated",
    "eligibility_unknown": "a rule of eligibility takes a value such as Unknown as known",
    "unused_sites": "the controls' sites differ, and the interval does not allow for that",
    "endpoints": "different endpoints are analysed as one",
    "same_outcome": "a further outcome is read anew in the trial or the controls, but not in both",
    "derived_rows": "derived records are taken as observed",
    "visit_filter": "a filter on the visit loses the patients who missed it",
    "visit_names": "a visit seems to have two names",
    "visit_order": "the visits' names contradict their order",
    "final_visits": "the trial and the controls are compared at different visits",
    "undated_visits": "some measured visits have no date",
    "stale_baseline": "baseline values were measured long before the index date",
    "incomplete_dates": "many dates lack their day",
    "deaths": "patients who died are analysed as if they could have had an outcome",
    "ongoing": "patients who are still in follow-up are taken as dropouts",
    "composite": "a stated outcome replaces a measured one",
    "codes_differ": "the sources' codes for leaving seem to differ",
    "event_coding": "events and censoring seem to be swapped",
    "unused_censoring": "a column of censoring is not used",
    "competing_event": "an event seems to be taken as censoring",
    "censored_at_zero": "many patients are censored at time 0",
    "day_count": "only one source's times include their first day",
    "unused_entry": "times of delayed entry are not used",
    "blank_entry": "an empty time of entry may mean unknown",
    "immortal_time": "one arm seems to have had to survive to be included",
    "cut_short": "a file seems to be cut short",
    "few_points": "a digitised curve has too few points to show when it falls",
    "no_numbers_at_risk": "nothing says how many of a published curve's patients were censored",
    "tied_median": "a published median is a value that many patients share",
    "rebuilt": "the rebuilt patients do not reproduce the published curve or its events",
}

# A finding's code, with one reason, or with a reason for each of some columns.
Accept = Mapping[str, str | Mapping[str, str]]


class Stop(ValueError):
    """The error that lists the `findings` which no one has accepted."""

    findings: list[Finding]


def check_accept(given: object) -> Accept:
    """Return the entries under ``accept``. Refuse an unknown code, and an entry without a reason."""
    form = "accept takes CODE: reason, or CODE: {COLUMN: reason}"
    if not isinstance(given, Mapping | None):
        raise ValueError(f"{form}; got {given!r:.60}.")
    for code, entry in (given or {}).items():
        check_name("finding under accept", code, FINDINGS)
        reasons = list(entry.values()) if isinstance(entry, Mapping) else [entry]
        if not reasons or not all(isinstance(reason, str) and reason.strip() for reason in reasons):
            raise ValueError(f"{form}. Say in words why {code} is no fault of these data; the report prints it.")
    return given or {}


def _reason(finding: Finding, accept: Accept) -> str | None:
    """Return the reason for which the user accepts a `finding`, or None if it is not accepted."""
    entry = accept.get(finding.code)
    if not isinstance(entry, Mapping):
        return entry
    by_column = {normalise_name(column): reason for column, reason in entry.items()}
    return None if finding.column is None else by_column.get(normalise_name(finding.column))


def with_reasons(notices: Iterable[Notice], accept: Accept) -> list[Notice]:
    """Return the notices, with each accepted finding as a note that carries its reason and names no row."""
    settled = []
    for notice in notices:
        reason = _reason(notice, accept) if isinstance(notice, Finding) else None
        accepted = Notice(notice.code, notice.finding, "note", notice.column, reason, advice=notice.advice)
        settled.append(notice if reason is None else accepted)
    return settled


def open_findings(notices: Iterable[Notice]) -> list[Finding]:
    """Return the distinct findings among some notices."""
    return list(dict.fromkeys(notice for notice in notices if isinstance(notice, Finding)))


def finding_lines(findings: Iterable[Finding]) -> list[str]:
    """Return each finding for a terminal or an error, with its rows and the entry that would accept it."""
    lines = []
    for finding in findings:
        entry = {finding.code: "your reason" if finding.column is None else {finding.column: "your reason"}}
        lines.append(f"- {finding.message}" + (f" See {finding.rows}." if finding.rows else ""))
        lines.append(f"  If the data are right, say why: `accept: {one_line(entry)}`")
    return [*lines, f"{MANUAL_PAGE} says what each finding does to the result, and how to mend it."] if lines else []


def wrapped_findings(findings: Iterable[Finding], width: int) -> list[str]:
    """Return `finding_lines`, none longer than `width`."""
    return [part for line in finding_lines(findings) for part in textwrap.wrap(line, width, subsequent_indent="  ")]


def stop_on_findings(notices: Iterable[Notice]) -> None:
    """Raise one error that lists every finding among some notices, if there is any."""
    findings = open_findings(notices)
    if findings:
        heading = f"The data seem to be wrong, with {counted(len(findings), 'finding')}:"
        error = Stop("\n".join([heading, *finding_lines(findings)]))
        error.findings = findings
        raise error
