"""The notices as a reader wants them: those of one kind together, nothing said twice, and no advice on settings."""

import re
from collections.abc import Iterable
from dataclasses import replace

from ...cohort.names import Names
from ...common.notices import Notice
from .. import tables as t

_SENTENCE = re.compile(r"(?<=[.?])\s+(?=[A-Z'“\d])")
_GREEK = re.compile(r"\b(gamma|delta)_(s|r0|r1)\b")
_MOST_FIRST, _MOST_WORDS = 5, 120


def greek(text: str) -> str:
    """Return a `text` with the parameters' names, such as gamma_s, as the paper writes them."""
    return _GREEK.sub(lambda name: f"{'γ' if name[1] == 'gamma' else 'δ'}_{name[2].upper()}", text)


def for_reader(notices: Iterable[Notice], names: Names) -> list[Notice]:
    """Return the `notices` without their advice, and with the labels that `names` has for the columns."""
    return [replace(notice, finding=names.in_text(greek(notice.finding)), advice="") for notice in notices]


def merged(notices: Iterable[Notice], *levels: str) -> list[str]:
    """Return a text for each kind of notice at some levels, in their order. A repeated sentence stands once, last."""
    kinds: dict[tuple[str, str], list[str]] = {}
    for notice in (notice for notice in notices if notice.level in levels and notice.reason is None):
        kinds.setdefault((notice.level, notice.code), []).extend(_SENTENCE.split(notice.message))
    return [" ".join(reversed(dict.fromkeys(reversed(sentences)))) for sentences in kinds.values()]


def split_warnings(notices: Iterable[Notice]) -> tuple[list[str], list[str]]:
    """Return the gravest warnings, as many as the first page holds, and the rest."""
    warnings = merged(notices, "warning")
    fitting = (n for n in range(2, _MOST_FIRST + 1) if len(" ".join(warnings[:n]).split()) <= _MOST_WORDS)
    count = max(fitting, default=1)
    return warnings[:count], warnings[count:]


def accepted_table(notices: Iterable[Notice]) -> list[t.Table]:
    """Return the findings about the data that the user has accepted, each with their reason as they wrote it."""
    rows = [{"finding": notice.message, "reason": notice.reason} for notice in notices if notice.reason]
    columns = [t.text("Finding", "finding"), t.text("Why it was accepted", "reason")]
    note = "Each of these would have stopped the analysis. The data are analysed as they stand."
    return [t.Table("accepted", "Findings about the data that were accepted", columns, rows, note)] if rows else []
