"""Whether the comparison is believable: the benchmarks for hidden bias, negative controls, and several registries."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from ...analyses.outcomes.further import Described
from ...analyses.planning.methods import Methods
from ...cohort.groups import source_key
from ...cohort.names import Names
from ...common.words import Words
from ...plots.benchmarks import shown_rows
from .. import tables as t
from ..document import Block, Figure, Heading, Paragraph, joined_sentences
from ..tables import PRECISION, SHOWN, STYLE, Column, Row, Table, by_label, records, row_of
from .citations import Cited
from .controls import account_of
from .facts import Facts, listed, p_is, present
from .patients import baseline_tables


def benchmark_tables(facts: Facts) -> list[Table]:
    """Return the table that sets the tipping point beside each benchmark for hidden bias."""
    benchmarks, account = pd.DataFrame(facts.results.bias_benchmarks), account_of(facts.methods)
    tipping, *others = records(shown_rows(benchmarks))
    if not others:
        return []
    shown = {"title": "Tipping point: the bias that would remove the significance"}
    if tipping["size"] is None:
        shown["size"] = "not significant to begin with"
    columns = [
        Column("What would shift the estimate", ("title", "kind", "of"), lambda row: row["title"], numeric=False),
        Column(f"By{facts.words.in_unit}", ("size", "shift"), t.number("", "size", facts.precision).write),
    ]
    note = joined_sentences(
        "A benchmark shows how large biases have been in these data, and is no bound on a hidden one.",
        account.note("bias_benchmarks"),
        "Only the largest single covariates are shown." if len(others) + 1 < len(benchmarks) else "",
        account.note("shifts"),
    )
    rows = [{**tipping, STYLE: "strong", SHOWN: shown}, *others]
    return [Table("bias_benchmarks", "The tipping point beside each benchmark for hidden bias", columns, rows, note)]


def benchmark_section(facts: Facts) -> Iterator[Block]:
    """Yield the table of the benchmarks for hidden bias, and their figure if there is a tipping point."""
    for table in benchmark_tables(facts):
        yield table
        benchmarks = facts.results.bias_benchmarks
        if np.isfinite(benchmarks["size"].iloc[0]):
            yield Figure("benchmark_plot", "The tipping point beside each benchmark", benchmarks.plot())


def own_units(name: str, outcome: Described) -> dict[str, object]:
    """Return the row of an `outcome` that has a measure and a precision of its own."""
    measure = outcome["measure"]
    if outcome["horizon"]:
        measure += f", up to {outcome['horizon']}"
    elif outcome["unit"]:
        measure += f" ({outcome['unit']})"
    return row_of(outcome) | {"name": name, "measure": measure, PRECISION: outcome["upper"] - outcome["lower"]}


def negative_tables(facts: Facts) -> list[Table]:
    """Return the table of the effect on each negative control outcome."""
    controls = present(facts.results.negative_controls)
    rows = [own_units(name if each["reliable"] else f"{name}*", each) for name, each in controls.items()]
    columns = [
        t.text("Negative control", "name"),
        t.text("Measure", "measure"),
        *facts.estimate_columns("Difference", False),
    ]
    note = "Treatment cannot have changed these, so a difference from the external controls is bias or chance."
    if not all(each["reliable"] for each in controls.values()):
        note += " * Flagged as unreliable."
    return [Table("negative_controls", "Negative control outcomes", columns, rows, note)]


def registry_tables(facts: Facts) -> list[Table]:
    """Return the table of the effect against each registry, if there are several."""
    if facts.results.by_registry is None:
        return []
    rows = [{**row, "registry": name} for name, row in by_label(facts.results.by_registry).items()]
    if facts.words.horizon:
        followed = t.number(f"Median follow-up{facts.words.in_unit}", "follow_up")
    else:
        followed = t.count("With an outcome", "completers")
    columns = [
        t.text("Registry", "registry"),
        t.count("n", "patients"),
        followed,
        t.count("Effective size", "ess"),
        t.share("Extrapolated", "extrapolated", 0),
        t.with_interval("Effect with it alone", facts.precision),
        t.with_interval("Effect without it", facts.precision, "without_"),
    ]
    unreliable = [row["registry"] for row in rows if not row["reliable"]]
    note = joined_sentences(
        f"Brackets hold {facts.level} intervals. Each estimate is for the same target population.",
        account_of(facts.methods).note("by_registry"),
        f"The estimate with {listed(unreliable)} alone is flagged as unreliable." if unreliable else "",
    )
    return [Table("by_registry", f"Each registry{facts.words.in_unit}", columns, rows, note)]


def registry_section(facts: Facts) -> Iterator[Block]:
    """Yield the section on whether the registries agree, if there are several."""
    for table in registry_tables(facts):
        yield Heading("registries", "Registries", 2)
        pval = table.rows[0]["agreement_pval"]
        test = "cannot be made" if pval is None else f"gives {p_is(pval)}"
        yield Paragraph(f"The primary analysis takes the registries as one group. The test that they agree {test}.")
        yield table


def registry_baseline(facts: Facts) -> list[Table]:
    """Return the appendix's tables of the baseline covariates by registry."""
    data = facts.results.data
    if not facts.methods.measured:
        return []
    totals = {key: sum(counts.values()) for key, counts in (data.statuses | data.registry_statuses).items()}
    return by_registry_baseline(
        list(map(row_of, data.baseline)), facts.words, facts.methods.registries, totals, facts.names
    )


def by_registry_baseline(
    baseline: Sequence[Row], words: Words, registries: Iterable[str], totals: Mapping[str, int], names: Names
) -> list[Table]:
    """Return the `baseline` table with a column for the trial and one for each of the `registries`."""
    titles = {"trial": words.titles["trial"]} | {source_key(name): name for name in registries}
    first, *rest = baseline_tables(baseline, titles, totals, names)
    rows = [row for table in (first, *rest) for row in table.rows]
    return [
        Table("baseline_registries", "Baseline characteristics by registry", first.columns[: 1 + len(titles)], rows)
    ]


def registry_methods(methods: Methods, cite: Cited) -> Iterator[Block]:
    """Yield the methods' paragraph on several registries."""
    yield Paragraph(
        f"The external controls come from {listed(methods.registries, 20)}. ",
        "Each is imputed apart. " if methods.filling.n_imputations and not methods.own_tables else "",
        "The primary analysis takes them as one group. It is repeated with each alone and without each, ",
        "on the same folds, " if methods.n_folds > 1 else "",
        "and Wald’s test on the differences of the influence functions says whether they agree.",
    )


def negative_methods(methods: Methods, cite: Cited) -> Iterator[Block]:
    """Yield the methods' paragraph on the negative control outcomes."""
    yield Paragraph(
        f"The negative control outcomes {cite('lipsitch')} are "
        f"{listed(list(methods.settings['negative_controls']), 20)}. Each is analysed as the outcome is, without "
        "itself among the covariates, and tested against 0 with no allowance for multiplicity. As a benchmark it is "
        "carried to the outcome’s scale by the ratio of their residual standard deviations, unless the two are "
        "stated to have one scale. It is never subtracted from the estimate."
    )


def benchmark_methods(methods: Methods, cite: Cited) -> Iterator[Block]:
    """Yield the methods' paragraph on the benchmarks for hidden bias."""
    benchmarks = ["each covariate left out, and all of them"] if methods.adjusted else []
    benchmarks += account_of(methods).more_benchmarks()
    if methods.registries:
        benchmarks.append("the difference between the registries")
    if "calendar_time" in methods.analyses:
        benchmarks.append("any drift over calendar time")
    if methods.settings["negative_controls"]:
        benchmarks.append("each negative control")
    if benchmarks:
        yield Paragraph(
            f"The tipping point for confounding is set beside these benchmarks: {'; '.join(benchmarks)}. Any ratio "
            f"has its E-value {cite('vanderweele')}."
        )
