"""The notices as a reader wants them: those of one kind together, nothing said twice, and no advice on settings."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from ...cohort.names import Names
from ...common.notices import Notice
from .. import tables as t

_SENTENCE = re.compile(r"(?<=[.?])\s+(?=[A-Z'“\d])")
_CLAUSE = re.compile(r"(?<=[;:])\s+")
_QUOTED = re.compile(r"(?<!\w)'[^']*'(?!\w)|“[^”]*”")
_GREEK = re.compile(r"\b(gamma|delta)_(s|r0|r1)\b")
_ADVICE = re.compile(
    r"`|\w\(\)|_col\b|\bunder (ignorable|earlier|controls|units|borrowing)\b|\b(recode|config)\b"
    r"|\b[Ss]et (id|censor|encoding|randomised)\b|\bfilter (on|the)\b|\b[Ll]ist (it|them)\b"
)
_MOST_FIRST, _MOST_WORDS = 5, 120


def greek(text: str) -> str:
    return _GREEK.sub(lambda found: f"{'γ' if found[1] == 'gamma' else 'δ'}_{found[2].upper()}", text)


def _keys(config: Any) -> Iterator[str]:
    for key, value in (
        config.items() if isinstance(config, dict) else enumerate(config) if isinstance(config, list) else ()
    ):
        yield from [key] if isinstance(key, str) and "_" in key else []
        yield from _keys(value) if key not in ("filter", "rename", "recode", "labels", "baseline", "subgroups") else ()


def for_reader(notices: Iterable[Notice], names: Names, config: dict[str, Any]) -> list[Notice]:
    """Give columns their labels, and leave out what tells the analyst which setting to change."""
    keys = {*_keys(config), "missing_values", "competing_values", "carried_forward", "if_missing", "time_unit", "n_rep"}
    keys |= {"left_at", "last_row", "max_drift", "max_error", "n_imputations"}

    def advises(clause: str) -> bool:
        bare = _QUOTED.sub("", clause)
        return bool(_ADVICE.search(bare) or keys.intersection(re.findall(r"\w+", bare)))

    def finding(sentence: str, first: bool) -> str:
        clauses = _CLAUSE.split(sentence)
        kept = clauses[: next((place for place, each in enumerate(clauses) if advises(each)), len(clauses))]
        return sentence if kept == clauses or (first and not kept) else " ".join(kept)[:-1] + "." * bool(kept)

    def shown(message: str) -> str:
        sentences = _SENTENCE.split(greek(message))
        return names.in_text(" ".join(filter(None, (finding(each, not i) for i, each in enumerate(sentences)))))

    return [replace(notice, message=shown(notice.message)) for notice in notices]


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
