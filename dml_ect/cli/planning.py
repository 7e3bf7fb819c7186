"""What `dml-ect check` says of a hybrid trial's borrowing, before unblinding."""

import textwrap
from dataclasses import dataclass, replace
from typing import Any

from ..analyses.borrowing.characteristics import OperatingCharacteristics, characteristics, planned_test
from ..analyses.diagnostics import Diagnostics
from ..api import ModelState
from ..common.files import plain
from ..common.notices import Notice
from ..common.numbers import number
from ..estimation.inference.rules import Rule
from ..estimation.scores.borrowing import unbounded_notices
from ..report import tables
from ..report.document import Block, Figure, Paragraph
from ..report.sections.borrowing import characteristics_table
from ..report.text import table_lines


@dataclass(frozen=True)
class Planned:
    """Lines for the terminal, blocks for the analysis plan, any warning, and their numbers."""

    lines: list[str]
    blocks: list[Block]
    notices: list[Notice]
    stored: dict[str, Any]


def needs_sd(rule: Rule) -> bool:
    """Tell whether a rule is in the outcome's units, and states no standard deviation."""
    return rule.sd is None and (rule.max_drift is not None or rule.effect is not None)


def _scale(rule: Rule, external_sd: float | None) -> tuple[float | None, str]:
    """Return the standard deviation, and where it comes from.

    `external_sd` is the standard deviation of the external controls' outcomes, if it is known.
    """
    if rule.sd is not None:
        return rule.sd, f"The standard deviation is {rule.sd:g}, as stated."
    if not needs_sd(rule):
        return 1.0, "The drift and the effect are in standard deviations of the outcome, given the covariates."
    if not external_sd:
        return None, "The external controls' outcomes give no standard deviation. State sd under borrowing."
    return external_sd, (
        f"The standard deviation, {number(external_sd)}, is that of the external controls' outcomes, which unblind "
        "nothing. The one given the covariates is smaller; state it as sd under borrowing."
    )


def _by_drift(calculated: OperatingCharacteristics) -> tables.Table:
    """Return the table of type I error and power at each drift."""
    rules = {"": "this rule", "alone_": "trial alone", "full_": "full borrowing"}
    measures = {"error": "Error", "power": "Power"}
    columns = [
        tables.share(f"{title}, {rule}", prefix + key)
        for key, title in measures.items()
        for prefix, rule in rules.items()
    ]
    rows = plain(calculated.stored()["by_drift"])[::2]
    return tables.Table("by_drift", "", [tables.number("Drift", "drift", calculated.sd), *columns], rows)


def planned_borrowing(state: ModelState, checks: Diagnostics, rule: Rule, external_sd: float | None) -> Planned:
    """Return the `rule`'s operating characteristics, from the effective sizes of a fit without outcomes.

    `external_sd` is the standard deviation of the external controls' outcomes, if it is known.
    """
    fit = state.scored_for("check").fit
    external, concurrent = fit.sizes.values()
    treated, (sd, source) = float(checks.weights.loc["trial", "ess"]), _scale(rule, external_sd)
    text = (
        f"The external controls are worth {external:,.0f} patients and the concurrent ones {concurrent:,.0f}, so the "
        f"optimal weight is about {external / (external + concurrent):.2f}."
    )
    lines = [text, *textwrap.wrap(f"The treated are worth {treated:,.0f}. {source}", 98)]
    if sd is None:
        return Planned(lines, [], [], {})
    test = planned_test([treated, concurrent, external], replace(rule, sd=sd))
    calculated = characteristics(test, sd, int(fit.patients.groups["concurrent"].sum()), None)
    summary, by_drift = characteristics_table(calculated), _by_drift(calculated)
    sizes = (
        f"The effective sizes are {treated:,.0f} treated, {concurrent:,.0f} concurrent and {external:,.0f} external "
        "patients."
    )
    figure = Figure(
        "by_drift",
        "Type I error and power against the drift",
        calculated.plot(),
        "A positive drift raises the estimate.",
    )
    lines += ["", *table_lines(summary, note=True), "", *table_lines(by_drift)]
    return Planned(
        lines,
        [Paragraph(f"{sizes} {source}"), summary, figure],
        unbounded_notices(test, sd, named=sd != 1),
        calculated.stored() | {"effective": {"trial": treated, "concurrent": concurrent, "external": external}},
    )
