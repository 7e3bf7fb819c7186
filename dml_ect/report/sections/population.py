"""The extrapolated patients, and the supportive analyses."""

from collections.abc import Iterator
from functools import partial

from ...analyses.comparability.population import mean_in_words
from ...analyses.planning.methods import Methods
from ...common.labels import capital
from ...estimation.inference.population import USUAL_TRIM
from ...estimation.scores.extrapolation import WARNING_SHARE
from .. import tables as t
from ..document import Block, Figure, Heading, Paragraph
from ..tables import Column, Table, by_label, records
from .citations import Cited
from .controls import account_of
from .facts import Facts, present

_MOST_ROWS = 5
_WHOM = {"trial": "The whole trial", "overlap": "The overlap population", "trimming": "The trimmed population"}


def section(facts: Facts) -> Iterator[Block]:
    """Yield the section on overlap, and on which trial patients are extrapolated."""
    target = present(facts.results.population)
    if not facts.methods.measured:
        return
    yield Heading("overlap_section", "Overlap and supportive analyses", 2)
    if target.extrapolated < 0.005:
        yield Paragraph("The external controls cover the target population: under 1% of it is extrapolated.")
        return
    yield Paragraph(
        f"For {target.extrapolated:.0%} of the target population the outcome with {facts.words.treatments['control']} "
        f"is extrapolated by the outcome model: {target.by_covariates:.0%} lie beyond the controls’ covariates, and "
        f"{target.by_follow_up:.0%} beyond their follow-up. ",
        account_of(facts.methods).note("extrapolated"),
    )
    rows = records(target.extrapolated_patients)[:_MOST_ROWS]
    if target.extrapolated >= WARNING_SHARE and rows:
        titles = {"extrapolated": "Extrapolated patients", "others": "The other trial patients"}
        columns = [Column(title, (key,), partial(mean_in_words, column=key)) for key, title in titles.items()]
        columns = [facts.labelled("Covariate", "covariate"), *columns, t.fixed("SMD", "smd")]
        note = "Means or percentages, of the covariates that differ most."
        yield Table("extrapolated", "Who is extrapolated", columns, rows, note)


def supportive_tables(facts: Facts) -> list[Table]:
    """Return the table of the effect by each supportive analysis."""
    methods = facts.methods
    if facts.words.horizon:
        cases = "The whole trial"
        used = "each arm’s pseudo-values, which assume that censoring does not depend on the covariates"
    else:
        cases, used = "Patients with an outcome", "only patients with an outcome"
    whom = _WHOM | {"primary": "The whole trial" if methods.is_whole_trial else capital(methods.population)}
    whom |= {"regression": "All, if the effect is constant"}
    rows = []
    for key, row in by_label(present(facts.results.supportive)).items():
        if key.startswith("bias "):  # those have a table of their own
            continue
        if key == "matching":
            whom[key] = f"The {row['matched']:,.0f} treated patients who were matched"
        title = row["title"] if row["reliable"] else f"{row['title']}*"
        rows.append(
            {**row, "title": title, "analysis": key, "whom": whom.get(key, cases), **t.strong_if(key == "primary")}
        )
    columns = [Column("Analysis", ("title", "analysis"), lambda row: row["title"], numeric=False)]
    columns += [t.text("The effect is for", "whom"), *facts.estimate_columns(se=False)]
    note = f"From plain weighting on, the analyses use {used}{account_of(methods).note('supportive')}."
    if methods.weighted:
        note += " They do not use the analyst’s weights, which the others do."
    if not all(row["reliable"] for row in rows):
        note += " * Flagged as unreliable."
    return [Table("supportive", f"Supportive analyses{facts.words.in_unit}", columns, rows, note)]


def supportive_section(facts: Facts) -> Iterator[Block]:
    """Yield the table and the forest plot of the supportive analyses."""
    yield from supportive_tables(facts)
    yield Figure("supportive_plot", "Supportive analyses", present(facts.results.supportive).plot())


def methods_section(methods: Methods, cite: Cited) -> Iterator[Block]:
    """Yield the methods' paragraphs on extrapolation and on the supportive analyses."""
    own = methods.plan.population
    yield Paragraph(
        "A trial patient counts as extrapolated if a control with the same covariates would carry too much of the "
        "weight, or had under a 1 in 10 chance of being observed. From a share of "
        f"{WARNING_SHARE:.0%} the conclusion says so. Supportive analyses use overlap weights {cite('li')}; trimming "
        f"at a propensity of {own.threshold if own.kind == 'trim' else USUAL_TRIM:g}; weighting, and one-to-one "
        "matching within 0.2 standard deviations, on a logistic propensity score; linear regression; and no adjustment."
    )
