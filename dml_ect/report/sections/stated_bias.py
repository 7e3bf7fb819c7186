"""The biases that the analyst states, and the effect corrected for each."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from ...analyses.planning.methods import Methods
from ...common import numbers
from ...plots.subgroups import estimates_plot
from .. import tables as t
from ..document import Block, Figure, Heading, Paragraph
from ..tables import Column, Row, Table, row_of
from .citations import Cited
from .facts import Facts, present


def _written(value: float | Sequence[float]) -> str:
    """Return a number, or a range, as text."""
    return f"{value[0]:g} to {value[1]:g}" if isinstance(value, Sequence) else f"{value:g}"


def _stated(entry: Mapping[str, Any], methods: Methods) -> str:
    """Return the text on what one `entry` under ``bias`` assumes."""
    ratio, unit = "hazard ratio" if methods.words.horizon else "ratio", methods.words.in_unit
    if entry["misclassified"]:
        sensitivity, specificity = (_written(entry["misclassified"][key]) for key in ("sensitivity", "specificity"))
        if methods.words.horizon:
            return f"The external controls’ events are recorded with a sensitivity of {sensitivity}."
        return f"The external controls’ outcome has a sensitivity of {sensitivity} and a specificity of {specificity}."
    if entry["confounder"]:
        trial, controls, effect = (_written(entry["confounder"][key]) for key in ("trial", "controls", "effect"))
        does = f"has a {ratio} of {effect}" if entry["scale"] else f"adds {effect}{unit}"
        return (
            f"A confounder has a prevalence of {trial} in the trial and {controls} in the external controls, and "
            f"{does}."
        )
    scale = f" in the log of the {ratio}" if entry["scale"] else unit
    return f"A bias{scale} has a mean of {_written(entry['mean'])} and a standard deviation of {_written(entry['sd'])}."


def tables(facts: Facts) -> list[Table]:
    """Return the table of the effect corrected for each stated bias."""
    pairs = zip(present(facts.results.bias_analyses), facts.methods.settings["bias"], strict=True)
    rows = [row_of(vars(each)) | {"stated": _stated(entry, facts.methods)} for each, entry in pairs]
    columns = [t.text("Bias", "label"), t.text("What is assumed", "stated"), *facts.estimate_columns(se=False)]

    def ratio(row: Row) -> str:
        return "{} ({})".format(*numbers.ratio(row["ratio"]))

    if any(row["ratio"] for row in rows):
        columns.append(Column("Hazard ratio, all follow-up" if facts.words.horizon else "Ratio", ("ratio",), ratio))
    note = "Each is corrected for alone. Its numbers are the analyst’s, and the data cannot test them."
    return [Table("bias_analyses", f"The effect corrected for stated biases{facts.words.in_unit}", columns, rows, note)]


def section(facts: Facts) -> Iterator[Block]:
    """Yield the section on the stated biases. It has a forest plot unless that of the supportive analyses has them."""
    results = facts.results
    yield Heading("stated_biases", "Stated biases", 2)
    yield from tables(facts)
    if results.supportive is None:
        rows = [{"title": "Primary analysis", **facts.primary.numbers}]
        rows += [{"title": each.label, **each.numbers} for each in present(results.bias_analyses)]
        figure = estimates_plot(pd.DataFrame(rows), results.level, results.null, facts.words.effect_axis)
        yield Figure("supportive_plot", "The effect corrected for stated biases", figure)


def methods_section(methods: Methods, cite: Cited) -> Iterator[Block]:
    """Yield the methods' list of the stated biases."""
    yield Paragraph(
        "The estimate is also corrected for each of these biases alone. A range is taken as uniform, and its variance "
        "is added to that of the estimate."
    )
    for entry in methods.settings["bias"]:
        yield Paragraph(f"{entry['label'].rstrip('.')}. {_stated(entry, methods)}", style="bullet")
