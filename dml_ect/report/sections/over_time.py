"""The course of the effect: over the visits, or as survival curves, or as each cause's incidence."""

from collections.abc import Iterator

import numpy as np

from ...analyses.effect.causes import ANY
from ...cohort.controls import ARMS
from ...common import numbers
from ...common.labels import capital
from ...estimation.inference.estimates import Estimate
from .. import tables as t
from ..document import Block, Figure, Heading, Paragraph
from ..tables import SHOWN, Column, Row, Table, by_label, records, row_of
from .controls import account_of
from .facts import Facts, listed, p_is, present


def _adjusted(facts: Facts) -> str:
    """Return the sentence under a figure on what its thick curves are."""
    return f"Thick curves are adjusted to {facts.methods.population}, with {facts.level} intervals."


def _time(facts: Facts, value: float | None) -> str:
    """Return a median time as text. The `value` is None or infinite if the median is not reached."""
    if value is None or not np.isfinite(value):
        return "not reached"
    return numbers.number(value, present(facts.results.data.horizon) / 3)


def _over_time(facts: Facts, heading: str) -> list[Column]:
    """Return the columns of a table of both curves at some times, the first of which has this `heading`."""
    at_risk = tuple(f"{group}_at_risk" for group in facts.words.titles)
    groups = " / ".join(facts.words.groups.values()).lower()
    return [
        Column(f"{heading}{facts.words.in_unit}", ("time",), lambda row: f"{row['time']:g}"),
        *(t.share_with_interval(f"{title}, %", arm, f"{arm}_") for arm, title in facts.words.with_treatment.items()),
        t.share_with_interval("Difference, percentage points", "coef", ""),
        t.p_value(),
        Column(f"At risk, {groups}", at_risk, lambda row: " / ".join(f"{row[name]:,}" for name in at_risk)),
    ]


def _medians(facts: Facts) -> Table:
    """Return the table of each arm's median survival."""
    weighted, rows = present(facts.results.all_follow_up).medians, []

    def with_interval(row: Row, prefix: str = "") -> str:
        median, lower, upper = (_time(facts, row[prefix + key]) for key in ("median", "lower", "upper"))
        return median if row[prefix + "lower"] is None else f"{median} ({lower} to {upper})"

    for arm, row in by_label(present(facts.results.survival).medians).items():
        row = {**row, **{f"all_{key}": value for key, value in row_of(weighted[arm]).items()}}
        shown = {"median": with_interval(row), "all_median": with_interval(row, "all_"), "km": _time(facts, row["km"])}
        shown["concurrent_km"] = _time(facts, row.get("concurrent_km")) if arm == "control" else ""
        rows.append({**row, "arm": capital(facts.words.treatments[arm]), SHOWN: shown})
    ends, until = ("median", "lower", "upper"), facts.words.horizon
    columns = [t.text("Treatment", "arm"), Column("Weighted, all follow-up", tuple(f"all_{key}" for key in ends), str)]
    columns += [Column(f"Adjusted, up to {until}", ends, str), t.number(f"Unadjusted, up to {until}", "km")]
    columns += account_of(facts.methods).concurrent_columns("medians")
    note = (
        f"Brackets hold {facts.level} intervals. The weighted median is from Kaplan–Meier curves under the baseline "
        "weights. The adjusted one is from the primary analysis, which also allows for censoring that depends on the "
        "covariates."
    )
    return Table("medians", f"{facts.words.median}{facts.words.in_unit}", columns, rows, note)


def _hazard_ratio(facts: Facts) -> str:
    """Return the sentence that gives the hazard ratio."""
    ratio = present(facts.results.all_follow_up).hazard_ratio
    kind = "cause-specific hazard ratio" if facts.results.competing_events else "hazard ratio"
    value = "cannot be estimated" if ratio is None else f"is {facts.ratio(row_of(ratio))}"
    unadjusted = present(facts.results.all_follow_up).unadjusted_hazard_ratio
    if ratio is not None and unadjusted is not None and facts.methods.adjusted:
        value += ", and without adjustment {} ({})".format(*numbers.ratio(row_of(unadjusted)))
    return f"Over all follow-up, the {kind} for {facts.words.event} {value}."


def follow_up_summary(facts: Facts) -> Iterator[str]:
    """Yield the first page's sentences on the hazard ratio and the medians."""
    yield _hazard_ratio(facts)
    times = {}
    for arm, each in present(facts.results.all_follow_up).medians.items():
        time = _time(facts, each["median"])
        times[arm] = f"{time} {facts.words.unit}" if np.isfinite(each["median"]) else time
    if times:
        yield f"{facts.words.median} is {facts.both(times)}."


def follow_up_tables(facts: Facts) -> list[Table]:
    """Return the table of median times, unless events compete."""
    return [] if facts.results.survival is None else [_medians(facts)]


def follow_up_section(facts: Facts) -> Iterator[Block]:
    """Yield the section on all of follow-up, past the horizon too."""
    follow_up, words = present(facts.results.all_follow_up), facts.words
    lengths = [f"{_time(facts, follow_up.median_follow_up[group])} among {words.whom[group]}" for group in words.titles]
    text = f"Median follow-up{words.in_unit} is {listed(lengths)}. {_hazard_ratio(facts)}"
    check = follow_up.proportional_hazards
    if check is not None:
        text += f" The robust score test of a trend in the hazard ratio over time gives {p_is(check['pval'])}"
        if check["pval"] < 1 - facts.results.level:
            text += f", so the ratio {'rises' if check['trend'] > 0 else 'falls'} with time"
        text += "."
    yield Heading("all_follow_up", "Over all follow-up", 2)
    yield Paragraph(text)
    if follow_up.curves:
        note = f"Weighted to {facts.methods.population}, with {facts.level} intervals. Numbers at risk are unweighted."
        yield Figure("follow_up", "Weighted Kaplan–Meier curves over all follow-up", follow_up.plot(), note)
    yield from follow_up_tables(facts)
    if follow_up.hazard_ratio is not None:
        note = (
            "Weighted log cumulative hazards are parallel if the hazards are proportional. " if follow_up.curves else ""
        )
        note += (
            "Grey dots are the events’ scaled Schoenfeld residuals. Their weighted means, in black, estimate the log "
            "hazard ratio at each time, and the dashed line is that over all follow-up."
        )
        yield Figure("hazards", "Whether the hazards are proportional", follow_up.plot_hazards(), note)


def horizon_tables(facts: Facts) -> list[Table]:
    """Return the table of the effect up to each horizon."""
    words, horizon = facts.words, facts.results.data.horizon
    rows = [{**row, **t.strong_if(row["horizon"] == horizon)} for row in records(present(facts.results.horizons))]
    columns = [
        Column("Up to", ("horizon",), lambda row: f"{row['horizon']:g}"),
        *(t.number(f"{words.mean_title} with {name}", arm, facts.precision) for arm, name in words.treatments.items()),
        *facts.estimate_columns(se=False),
    ]
    return [
        Table("horizons", f"The effect up to each horizon{words.in_unit}", columns, rows, "The primary one is in bold.")
    ]


def time_lost(facts: Facts) -> list[Table]:
    """Return the table of the time lost to each competing cause."""
    lost = by_label(present(facts.results.competing_events).time_lost)
    columns = [
        t.text("Cause", "cause"),
        *(t.number(title, arm, facts.precision) for arm, title in facts.words.with_treatment.items()),
        *facts.estimate_columns("Time gained", se=False),
    ]
    title = f"Mean time lost to each cause{facts.words.in_unit}, up to {facts.words.horizon}"
    return [Table("time_lost", title, columns, [{**row, "cause": cause} for cause, row in lost.items()])]


def visit_tables(facts: Facts) -> list[Table]:
    """Return the table of the effect at each visit, if there are several."""
    visits, words = by_label(facts.results.by_visit), facts.words
    if len(visits) == 1:
        return []
    rows = [{**row, "visit": name if row["reliable"] else f"{name} (unreliable)"} for name, row in visits.items()]
    means = [
        t.number(f"{words.mean_title} with {name}", arm, facts.precision) for arm, name in words.treatments.items()
    ]
    columns = [t.text("Visit", "visit"), *means, *facts.estimate_columns(se=False)]
    return [Table("visits", f"The primary analysis at each visit{words.in_unit}", columns, rows)]


def _pointwise(facts: Facts) -> str:
    """Return the sentence under a table on its intervals."""
    return f"Adjusted, with {facts.level} intervals that hold one time at a time."


def survival_tables(facts: Facts) -> list[Table]:
    """Return the table of both arms' survival at the landmark times."""
    columns, rows = _over_time(facts, "Time"), records(present(facts.results.survival).reset_index())
    return [Table("landmarks", f"Patients {facts.words.free}", columns, rows, _pointwise(facts))]


def survival_figure(facts: Facts) -> Iterator[Block]:
    """Yield the figure of the adjusted survival curves."""
    curves = present(facts.results.survival)
    note = " The area between them is the effect. Thin curves are unadjusted Kaplan–Meier estimates."
    title = f"Patients {facts.words.free}, up to {facts.words.horizon}"
    yield Figure("survival", title, curves.plot(), _adjusted(facts) + note)


def survival_summary(facts: Facts) -> Iterator[str]:
    """Yield the first page's sentence on both arms' survival at the horizon."""
    trial, control = map(t.points, present(facts.results.survival).whole[list(ARMS)].iloc[-1])
    yield f"At {facts.words.horizon}, {trial}% and {control}% are {facts.words.free}."


def causes_figure(facts: Facts) -> Iterator[Block]:
    """Yield the figure of each cause's cumulative incidence."""
    curves = present(facts.results.competing_events)
    note = " The area under each is the time lost. Thin curves are unadjusted Aalen–Johansen estimates."
    yield Figure("causes", "Cumulative incidence of each cause", curves.plot(), _adjusted(facts) + note)


def causes_summary(facts: Facts) -> Iterator[str]:
    """Yield the first page's sentence on the time gained over all causes."""
    any_cause = present(facts.results.competing_events).time_lost.loc[ANY]
    overall = facts.estimate(Estimate(*any_cause[["coef", "se", "lower", "upper", "pval"]]))
    yield f"Time gained from one cause can be lost to another: over all causes the gain is {overall}."


def incidence(facts: Facts) -> Iterator[Block]:
    """Return the appendix's table of each cause's cumulative incidence at the landmark times."""
    rows = [
        {**row, "cause": cause, SHOWN: {"cause": ""} if place else {}}
        for cause, landmarks in present(facts.results.competing_events).incidence.items()
        for place, row in enumerate(records(landmarks.reset_index()))
    ]
    columns = [t.text("Cause", "cause"), *_over_time(facts, "By")]
    yield Table("incidence", "Cumulative incidence", columns, rows, _pointwise(facts))


def visit_figure(facts: Facts) -> Iterator[Block]:
    """Yield the figure of the means and the effect at each visit, if there are several."""
    if len(facts.results.by_visit) > 1:
        note = f"Every mean is for {facts.methods.population}, dropouts included."
        note += f" The {facts.level} intervals hold visit by visit."
        yield Figure("by_visit", "The outcome at each visit", facts.results.by_visit.plot(), note)
