"""The notices as a reader wants them: those of one kind together, and nothing said twice."""

import re
from collections.abc import Iterable

from ...common.notices import Notice

_SENTENCE = re.compile(r"(?<=[.?])\s+(?=[A-Z'\d])")
_LONG_PHRASE = 7  # words
_MOST_FIRST, _MOST_WORDS = 5, 150


def _shared(first: list[str], second: list[str]) -> int:
    return next((i for i, pair in enumerate(zip(first, second, strict=False)) if pair[0] != pair[1]), 0)


def _one_sentence(first: str, second: str) -> str | None:
    """Join two sentences that begin or end with the same long phrase, which is then said once."""
    a, b = first.split(), second.split()
    if (ending := _shared(a[::-1], b[::-1])) >= _LONG_PHRASE:
        ending = next((n for n in range(ending, 0, -1) if a[-n - 1].endswith(":")), ending)  # prefer whole clauses
        other = " ".join(b[:-ending])
        return f"{' '.join(a[:-ending]).rstrip(':')}; {other[0].lower()}{other[1:]} {' '.join(b[-ending:])}"
    if (start := _shared(a, b)) >= _LONG_PHRASE:
        start -= a[start - 1] in ("under", "in", "at")
        return f"{first.rstrip('.')}, and {' '.join(b[start:])}"
    return None


def _joined(messages: list[str]) -> str:
    """Keep each sentence only where it last stands, and join those that are much alike."""
    sentences, found = [sentence for message in messages for sentence in _SENTENCE.split(message)], list[str]()
    for sentence in reversed(dict.fromkeys(reversed(sentences))):
        for place, earlier in enumerate(found):
            if both := _one_sentence(earlier, sentence):
                found[place] = both
                break
        else:
            found.append(sentence)
    return " ".join(found)


def merged(notices: Iterable[Notice], *levels: str) -> list[str]:
    """Return a text for each kind of notice at some levels, in their order."""
    kinds: dict[tuple[str, str], list[str]] = {}
    for notice in (notice for notice in notices if notice.level in levels):
        kinds.setdefault((notice.level, notice.code), []).append(notice.message)
    return list(map(_joined, kinds.values()))


def split_warnings(notices: Iterable[Notice]) -> tuple[list[str], list[str]]:
    """Return the gravest warnings, as many as the first page holds, and the rest."""
    warnings = merged(notices, "warning")
    fitting = (n for n in range(2, _MOST_FIRST + 1) if len(" ".join(warnings[:n]).split()) <= _MOST_WORDS)
    count = max(fitting, default=1)
    return warnings[:count], warnings[count:]
