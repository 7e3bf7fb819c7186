"""The summary that the command line prints."""

import textwrap

from ..analyses import Results
from ..cohort.published import PUBLISHED_STATUSES
from ..estimation.endpoints.words import WINDOW_STATUSES
from .contents import shown_parts
from .sections.facts import Facts
from .text import WIDTH, notice_lines, printable, table_lines


def _counts(results: Results) -> list[str]:
    """Return a line for each reason that patients were left out, and one for how each group's follow-up ended."""
    words, lines = results.endpoint.words, []
    for source in results.data.patient_flow:
        lines += [f"{source.source}: {count:,} left out: {reason}" for reason, count in source.left_out.items()]
    phrases = words.statuses | WINDOW_STATUSES | PUBLISHED_STATUSES
    for group, counts in results.statuses.items():
        tally = ", ".join(f"{count:,} {phrases[status]}" for status, count in counts.items())
        people, rows = results.data.people[group], results.data.totals[group]
        size = f"{people:,} patients" + ("" if people == rows else f" in {rows:,} rows")
        lines.append(f"{words.group_lines[group]}: {size}, {tally}")
    return lines


def render_summary(results: Results) -> str:
    """Return the summary of some `results` that the command prints."""
    lines, checks = [results.config["title"], "", *_counts(results)], results.diagnostics
    facts = Facts(results)
    for table in (table for part in shown_parts(results.methods) for table in part.tables(facts)):
        lines += ["", *textwrap.wrap(table.title, WIDTH), *table_lines(table)]
    clipped, capped = checks.clipping.to_numpy().sum(), checks.weights["capped"].sum()
    lines += ["", f"Clipped propensities: {clipped:,}. Capped weights: {capped:,}. Seed: {results.seed}."]
    for learner in results.learners.values():
        chosen = ", ".join(f"{family} in {count}" for family, count in learner.families.items())
        if chosen:
            lines.append(f"Distribution of the {learner.model}, by fit: {chosen}")
    return printable([*lines, *notice_lines(results.notices), "", results.conclusion])
