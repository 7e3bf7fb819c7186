"""The statistical analysis plan, from the record of the methods and the contents of ``plan.json``."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ..analyses.methods import Methods
from ..common.notices import Notice
from ..common.numbers import percent
from ..estimation.scores.extrapolation import WARNING_SHARE
from . import tables as t
from .build import methods_text
from .document import Block, Contents, Document, Heading, Paragraph, Ref, Strong
from .sections import published, sample_size
from .sections.evidence import by_registry_baseline
from .sections.facts import listed
from .sections.gaps import missing_table
from .sections.limitations import balance_sentence, whom
from .sections.methods import Cited
from .sections.notices import accepted_table, for_reader, merged
from .sections.outcomes import procedure
from .sections.patients import baseline_tables
from .sections.selection import eligibility_table, timing_table
from .sections.settings import settings_blocks
from .sections.shells import shells
from .sections.sources import source_titles, sources_table

Stored = Mapping[str, Any]


def _objectives(d: Methods) -> Iterator[Block]:
    yield Heading("objectives", "Objectives")
    further = listed(list(d.settings["outcomes"]), 20)
    usual = [
        f"The primary objective is to estimate the effect of {d.treatment}, against "
        f"{d.words['treatments']['control']}, on {d.measure}, in {d.population}."
    ]
    usual += [f"The secondary objective is to estimate its effect on {further}."] * bool(further)
    yield from (Paragraph(text) for text in [*d.settings["objectives"], *usual])


def _analysis_sets(d: Methods, data: Stored) -> Iterator[Block]:
    yield Heading("sets", "Sources and analysis sets")
    yield sources_table(d, data["periods"], data["sources"])
    yield from eligibility_table(data["patient_flow"], d.names) + timing_table(data["visit_timing"])
    rows = [
        {
            "step": step,
            "source": source["source"],
            "n": count,
            t.STYLE: style,
            t.SHOWN: {} if place == 0 else {"source": ""},
        }
        for source in data["patient_flow"]
        for place, (step, count, style) in enumerate(
            [
                ("At the start", source["patients"], ""),
                *((f"Left out. {d.names.label(reason)}", n, "indented") for reason, n in source["left_out"].items()),
                ("In the analysis set", source["analysed"], "strong"),
            ]
        )
    ]
    yield Paragraph(
        "There is one analysis set: every patient who is kept in ",
        Ref("flow"),
        ", in the group of the treatment that they were to have, whether or not their outcome is observed. ",
        "A further outcome is analysed in the patients whom its own records have. " * bool(d.settings["outcomes"]),
        "The trial’s patients are still to be enrolled." * (data["sources"].get("trial") is None),
    )
    yield t.Table(
        "flow", "The analysis set", [t.text("Source", "source"), t.text("Step", "step"), t.count("n", "n")], rows
    )


def _sample_size(d: Methods, plan: Stored) -> Iterator[Block]:
    yield Heading("size", "Sample size")
    if plan["planning"] is not None:
        yield from sample_size.blocks(d, plan["planning"])
        return
    sizes = [f"{plan['data']['totals'][group]:,} of {whom(d.words, group)}" for group in d.words["titles"]]
    yield Paragraph(
        f"The size is that of the data: {listed([each.replace(' of the ', ' ') for each in sizes])}. No effect was "
        "stated for which to calculate the power."
    )


def _balance(d: Methods, plan: Stored) -> Iterator[Block]:
    design, totals = plan["design"], plan["data"]["totals"]
    if expected := (plan["planning"] or {}).get("expected_baseline"):
        yield from published.balance_table(expected, d.names, "Expected in the trial", "Controls")
    if study := design.get("published"):
        yield from published.balance_table(study["balance"], d.names, "Published", "Trial")
        yield Paragraph(published.weights_sentences(study, totals["trial"], d.labels(study["not_reported"])))
        yield from [published.rebuilt_table(study["rebuilt"])] if study["rebuilt"] else []
    elif design.get("baseline"):
        controls = design["weights"]["control"]
        yield Paragraph(
            f"These figures use no outcome of the trial. {balance_sentence(design['baseline'], d.names.label)} As "
            f"weighted, the controls are worth {controls['ess']:,.0f} patients. By its covariates, "
            f"{design['extrapolated']:.0%} of the target population lies beyond them. The report’s figures may differ "
            "a little, since its models also use the outcomes."
        )
        weighted = "all patients" if "horizon" in d.words else "the patients whose outcome is known"
        yield from baseline_tables(design["baseline"], d.words["titles"], totals, d.names, weighted)
        if d.registries:
            titles = {key: title for key, title in source_titles(d).items() if key != "concurrent"}
            yield from by_registry_baseline(design["baseline"], titles, plan["data"]["sources"], d.names)
    yield from [missing_table(design["missing"], d.words["titles"], d.names)] if design.get("missing") else []


def _if_poor(d: Methods) -> Iterator[str]:
    yield (
        d.settings["if_not_comparable"]
        or "The primary analysis stays as planned, whatever the balance and the overlap."
    )
    if d.published is not None:
        yield (
            "If no weights give the published figures, the comparison is not made. If they leave the trial worth "
            "under 20 patients and under half its size, the first page says so."
        )
    elif d.adjusted:
        yield (
            "The first page of the report gives the largest standardised difference after weighting. From 0.25, if "
            f"that is also beyond chance, it carries a warning. If {WARNING_SHARE:.0%} or more of the target "
            "population is extrapolated, the conclusion gives that share, the bias in it that would overturn the "
            "result, and the effect in the overlap population."
        )


def _comparability(d: Methods, plan: Stored) -> Iterator[Block]:
    yield Heading("comparability", "Balance and overlap before unblinding")
    yield from _balance(d, plan)
    notices = for_reader([Notice(**each) for each in plan["notices"]], d.names, plan["config"])
    yield from (Paragraph(Strong("Warning. "), text, style="warning") for text in merged(notices, "warning"))
    yield from accepted_table(notices)
    yield Paragraph(Strong("If they are poor. "), " ".join(_if_poor(d)))


def _testing(d: Methods) -> Iterator[Block]:
    yield Heading("testing", "Order of testing")
    settings, further = d.settings, list(d.settings["outcomes"])
    level, null = (
        percent(round(1 - settings["level"], 12)),
        f"{settings['null_value']:g} {d.words['unit'] or ''}".strip(),
    )
    yield Paragraph(
        f"The primary analysis of {d.variable} is tested against an effect of {null}, at the two-sided {level} level. ",
        f"It is followed by {listed(further, 20)}. {procedure(d)} "
        if further
        else "It is the only confirmatory test. ",
        "All other p-values describe the data, and make no allowance for multiplicity.",
    )


def build_plan(d: Methods, plan: Stored, borrowing: Sequence[Block]) -> Document:
    """`borrowing` has a hybrid trial's operating characteristics."""
    cite = Cited()
    methods = list(methods_text(d, 2, cite, {"Borrowing": borrowing}))
    second = next(place for place, block in enumerate(methods) if place and isinstance(block, Heading))
    software = ", ".join(f"{name} {version}" for name, version in plan["versions"].items())
    blocks: list[Block] = [
        Paragraph(
            f"The fingerprint of its settings is {plan['fingerprint']}. Given this plan, the report lists any "
            "departure from them, and any change in the data but in the trial’s outcomes."
        ),
        Contents(),
        *_objectives(d),
        Heading("methods_estimand", "Estimand"),
        *methods[1:second],
        *_analysis_sets(d, plan["data"]),
        *_sample_size(d, plan),
        *_comparability(d, plan),
        Heading("methods", "Methods"),
        *methods[second:],
        *_testing(d),
        *cite.references(),
        Heading("shells", "Shells of the tables", appendix=True, new_page=True),
        *shells(d, plan["design"].get("subgroups", {})),
        Heading("repeating", "Repeating the analysis", appendix=True),
        Paragraph(f"The seed is {plan['config']['seed']}, and the software is {software}."),
        *settings_blocks(plan["config"], d.analyses, plan["data"]["files"]),
    ]
    return Document(d.settings["title"], f"Statistical analysis plan, {plan['date']}", plan["date"], blocks)
