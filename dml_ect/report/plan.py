"""The statistical analysis plan, from the record of the methods and the contents of ``plan.json``."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ..analyses.planning.methods import Methods
from ..common.notices import Notice
from ..common.numbers import percent
from . import tables as t
from .contents import methods_text
from .document import Block, Contents, Document, Heading, Paragraph, Ref, Strong
from .sections import published, sample_size
from .sections.citations import Cited
from .sections.controls import account_of
from .sections.evidence import by_registry_baseline
from .sections.facts import listed
from .sections.gaps import missing_table
from .sections.limitations import balance_sentence
from .sections.notices import accepted_table, for_reader, merged
from .sections.outcomes import procedure
from .sections.patients import baseline_tables
from .sections.protocol import approval, versioned
from .sections.selection import eligibility_table, timing_table
from .sections.settings import settings_blocks
from .sections.shells import shells
from .sections.sources import sources_table

Stored = Mapping[str, Any]


def _analysis_sets(methods: Methods, data: Stored) -> Iterator[Block]:
    """Yield the plan's section on the sources and on who is analysed."""
    yield Heading("sets", "Sources and analysis sets")
    yield sources_table(methods, data["periods"], data["sources"])
    yield from eligibility_table(methods.sources, methods.names) + timing_table(data["visit_timing"])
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
                *(
                    (f"Left out. {methods.names.label(reason)}", n, "indented")
                    for reason, n in source["left_out"].items()
                ),
                ("In the analysis set", source["analysed"], "strong"),
            ]
        )
    ]
    yield Paragraph(
        "There is one analysis set: every patient who is kept in ",
        Ref("flow"),
        ", in the group of the treatment that they were to have, whether or not their outcome is observed. ",
        "A further outcome is analysed in the patients whom its own records have. "
        if methods.settings["outcomes"]
        else "",
        "The trial’s patients are still to be enrolled." if data["sources"].get("trial") is None else "",
    )
    yield t.Table(
        "flow", "The analysis set", [t.text("Source", "source"), t.text("Step", "step"), t.count("n", "n")], rows
    )


def _sample_size(methods: Methods, plan: Stored) -> Iterator[Block]:
    """Yield the plan's section on the sample size."""
    yield Heading("size", "Sample size")
    if plan["planning"] is not None:
        yield from sample_size.blocks(methods, plan["planning"])
        return
    sizes = [f"{plan['data']['totals'][group]:,} of {methods.words.whom[group]}" for group in methods.words.titles]
    yield Paragraph(
        f"The size is that of the data: {listed([each.replace(' of the ', ' ') for each in sizes])}. No effect was "
        "stated for which to calculate the power."
    )


def _balance(methods: Methods, plan: Stored) -> Iterator[Block]:
    """Yield the tables of balance that are known before unblinding."""
    design, totals = plan["design"], plan["data"]["totals"]
    expected = (plan["planning"] or {}).get("expected_baseline")
    if expected:
        yield from published.balance_table(expected, methods.names, "Expected in the trial", "Controls")
    if design.get("baseline"):
        controls = design["weights"]["control"]
        yield Paragraph(
            f"These figures use no outcome of the trial. {balance_sentence(design['baseline'], methods.names.label)} "
            f"As weighted, the controls are worth {controls['ess']:,.0f} patients. By its covariates, "
            f"{design['extrapolated']:.0%} of the target population lies beyond them. The report’s figures may differ "
            "a little, since its models also use the outcomes."
        )
        weighted = "all patients" if methods.words.horizon else "the patients whose outcome is known"
        further = account_of(methods).concurrent_columns("baseline")
        yield from baseline_tables(design["baseline"], methods.words.titles, totals, methods.names, weighted, further)
        if methods.registries:
            yield from by_registry_baseline(
                design["baseline"], methods.words, methods.registries, plan["data"]["sources"], methods.names
            )
    if design.get("missing"):
        yield missing_table(design["missing"], methods.words.titles, methods.names)


def _comparability(
    methods: Methods, plan: Stored, balance: Sequence[Block], notices: Sequence[Notice]
) -> Iterator[Block]:
    """Yield the plan's section on balance and overlap, and on what is done if they are poor."""
    yield Heading("comparability", "Balance and overlap before unblinding")
    yield from balance
    yield from _balance(methods, plan)
    shown = for_reader(notices, methods.names)
    yield from (Paragraph(Strong("Warning. "), text, style="warning") for text in merged(shown, "warning"))
    yield from accepted_table(shown)
    rule = (
        methods.settings["if_not_comparable"]
        or "The primary analysis stays as planned, whatever the balance and the overlap."
    )
    yield Paragraph(Strong("If they are poor. "), " ".join([rule, *account_of(methods).if_poor()]))


def _testing(methods: Methods) -> Iterator[Block]:
    """Yield the plan's section on the order in which the outcomes are tested."""
    yield Heading("testing", "Order of testing")
    settings, further = methods.settings, list(methods.settings["outcomes"])
    level = percent(round(1 - settings["level"], 12))
    null = f"{settings['null_value']:g} {methods.words.unit or ''}".strip()
    yield Paragraph(
        f"The primary analysis of {methods.variable} is tested against an effect of {null}, at the two-sided {level} "
        "level. ",
        f"It is followed by {listed(further, 20)}. {procedure(methods)} "
        if further
        else "It is the only confirmatory test. ",
        "All other p-values describe the data, and make no allowance for multiplicity.",
    )


def build_plan(
    methods: Methods, plan: Stored, notices: Sequence[Notice], added: Mapping[str, Sequence[Block]]
) -> Document:
    """Return the analysis plan. `added` has what the blinded check gives under "Balance" and under "Borrowing"."""
    cite = Cited()
    text = list(methods_text(methods, 2, cite, added))
    second, third = [place for place, block in enumerate(text) if isinstance(block, Heading)][1:3]
    software = ", ".join(f"{name} {version}" for name, version in plan["versions"].items())
    blocks: list[Block] = [
        Paragraph(
            f"The fingerprint of its settings is {plan['fingerprint']}. Given this plan, the report lists any "
            "departure from them, and any change in the data but in the trial’s outcomes."
        ),
        Contents(),
        Heading("methods_objectives", "Objectives"),
        *text[1:second],
        Heading("methods_estimand", "Estimand"),
        *text[second + 1 : third],
        *_analysis_sets(methods, plan["data"]),
        *_sample_size(methods, plan),
        *_comparability(methods, plan, added.get("Balance", ()), notices),
        Heading("methods", "Methods"),
        *text[third:],
        *_testing(methods),
        *cite.references(),
        Heading("shells", "Shells of the tables", appendix=True),
        *shells(methods, plan["design"].get("subgroups", {})),
        *approval(methods, plan["date"]),
        Heading("repeating", "Repeating the analysis", appendix=True),
        Paragraph(f"The seed is {plan['config']['seed']}, and the software is {software}."),
        *settings_blocks(plan["config"], methods.analyses, plan["data"]["files"]),
    ]
    return Document(
        methods.settings["title"], versioned("Statistical analysis plan", plan["date"], methods), plan["date"], blocks
    )
