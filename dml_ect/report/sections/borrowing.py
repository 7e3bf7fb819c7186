"""What a hybrid trial's borrowing gains and risks."""

from collections.abc import Iterator

from ...analyses.borrowing.characteristics import OperatingCharacteristics
from ...analyses.borrowing.drift import drift_sentence
from ...common.labels import capital
from ...common.numbers import number
from ...estimation.inference.estimates import Estimate
from .. import tables as t
from ..document import Block, Figure, Heading, Paragraph
from ..tables import SHOWN, Table, by_label
from .facts import Facts, present


def characteristics_table(calculated: OperatingCharacteristics) -> Table:
    """Return the summary of some `calculated` operating characteristics.

    A rule that is one of the others stands once.
    """
    summary = by_label(calculated.summary)
    titles = {"rule": capital(calculated.rule), "alone": "Trial alone", "full": "Full borrowing"}
    if summary["rule"] in (summary["alone"], summary["full"]):
        del titles["rule"]
    rows = {}
    for key, title in titles.items():
        shown = {"patients_saved": "any number"} if summary[key]["patients_saved"] is None else {}
        rows[title] = {**summary[key], "rule": title, SHOWN: shown}
    columns = [
        t.text("Rule", "rule"),
        t.fixed("Weight if the controls agree", "weight"),
        t.share("Type I error", "error"),
        t.share("Worst type I error", "worst_error"),
        t.share(f"Power at an effect of {number(calculated.effect)}", "power"),
        t.count("Concurrent controls saved", "patients_saved"),
    ]
    note = (
        "Errors are one-sided. The type I error and the power are at no drift, and the worst error is at any drift, or "
        "within a stated bound. The controls saved are how many more the trial alone would need for that power."
    )
    return Table(
        "characteristics", "Type I error and power of borrowing, by calculation", columns, list(rows.values()), note
    )


def tables(facts: Facts) -> list[Table]:
    """Return the table of the borrowing rule's operating characteristics, if they were calculated."""
    calculated = present(facts.results.borrowing).characteristics
    return [] if calculated is None else [characteristics_table(calculated)]


def section(facts: Facts) -> Iterator[Block]:
    """Yield the section on how much was borrowed from the external controls, and whether the control groups agree."""
    borrowing = present(facts.results.borrowing)
    drift = Estimate(**borrowing.gamma_s.difference)
    sentences = [
        f"The external controls supply {borrowing.weight:.0%} of the {facts.words.mean} with "
        f"{facts.words.treatments['control']}, so that share of any drift enters the effect as bias. The drift is the "
        "concurrent controls’ mean less the external controls’, given the covariates. Its estimate is "
        f"{facts.estimate(drift)}."
    ]
    if drift.pval >= 1 - facts.results.level:
        sentences.append("That is no proof of agreement: any drift in that interval fits the data.")
    yield Heading("borrowing", "Borrowing", 2)
    yield Paragraph(" ".join([*sentences, drift_sentence(borrowing.max_drift, facts.results.endpoint)]))
    yield from tables(facts)
    if borrowing.characteristics is not None:
        note = "Calculated from this trial’s standard errors. A positive drift raises the estimate."
        if borrowing.rule.max_drift:
            note += " The stated bound is shaded."
        yield Figure("by_drift", "Type I error and power against the drift", borrowing.characteristics.plot(), note)


def further(facts: Facts) -> Iterator[Block]:
    """Yield the appendix's figure of the estimate against the external controls' weight."""
    note = "If the control groups agree, the line is flat. Choosing a weight after seeing it would void the interval."
    figure = present(facts.results.borrowing).plot()
    yield Figure("by_weight", "The estimate at each fixed weight of the external controls", figure, note)


def summary(facts: Facts) -> Iterator[str]:
    """Yield the first page's sentences on borrowing, and on the trial alone."""
    borrowing, by_rule = present(facts.results.borrowing), ""
    if borrowing.rule.is_bounded:
        unit = "" if borrowing.rule.max_drift is None else facts.words.in_unit
        by_rule = f", by the rule “{borrowing.rule.title}{unit}”"
    yield f"The external controls have a weight of {borrowing.weight:.2f}{by_rule}."
    yield f"The trial alone, which does not rely on them, gives {facts.estimate(facts.results.effects['trial_alone'])}."
