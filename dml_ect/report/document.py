"""A document as a list of blocks, whatever it is rendered in. No text in it is markup."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from string import ascii_uppercase
from typing import Literal

from matplotlib import figure

from ..plots.style import to_png
from .tables import Table


@dataclass(frozen=True)
class Ref:
    """The label of the heading, table or figure with this key, such as "Table 2"."""

    key: str


@dataclass(frozen=True)
class Strong:
    """A `text` in bold."""

    text: str


Part = str | Ref | Strong


def pointer(key: str, text: str) -> list[Part]:
    """Return a sentence that starts with a reference to the block with this `key`, and goes on with a `text`."""
    return [Ref(key), f" {text} "]


def joined_sentences(*sentences: str) -> str:
    """Return those of the sentences that are not empty, joined by spaces."""
    return " ".join(filter(None, sentences))


class Paragraph:
    """Some parts of a text, joined as they stand."""

    def __init__(
        self, *parts: Part, style: Literal["", "conclusion", "bullet", "warning", "note", "code"] = ""
    ) -> None:
        self.parts, self.style = [part for part in parts if part], style


@dataclass(frozen=True)
class Heading:
    """A section of the main part, a subsection, or an appendix. One of level 0 has no number."""

    key: str
    title: str
    level: int = 1
    appendix: bool = False
    new_page: bool = False


@dataclass(frozen=True)
class Figure:
    """A `figure` with its `title` and `note`. References to it use its `key`."""

    key: str
    title: str
    figure: figure.Figure
    note: str = ""

    @cached_property
    def png(self) -> bytes:
        """The figure as the bytes of a PNG image."""
        return to_png(self.figure)

    @property
    def inches(self) -> float:
        """The figure's width on an A4 page, in inches."""
        width, height = self.figure.get_size_inches()
        return float(width * min(0.9, 6.6 / width, 8.3 / height))


class Contents:
    """Where the list of sections goes."""


Block = Heading | Paragraph | Table | Figure | Contents


@dataclass(frozen=True)
class Document:
    """A report or a plan: its `title`, `subtitle` and `date`, and its `blocks` in order."""

    title: str
    subtitle: str
    date: str
    blocks: Sequence[Block]

    @cached_property
    def labels(self) -> dict[str, str]:
        """What each heading, table and figure is called, in order of appearance."""
        counts, labels = Counter[str](), {}
        for block in self.blocks:
            if isinstance(block, Table | Figure):
                kind = type(block).__name__
                counts[kind] += 1
                labels[block.key] = f"{kind} {counts[kind]}"
            elif isinstance(block, Heading) and block.appendix:
                labels[block.key] = f"Appendix {ascii_uppercase[counts['appendix']]}"
                counts["appendix"] += 1
            elif isinstance(block, Heading) and block.level and not counts["appendix"]:
                if block.level == 1:
                    counts["section"], counts["subsection"] = counts["section"] + 1, 0
                    labels[block.key] = f"Section {counts['section']}"
                else:
                    counts["subsection"] += 1
                    labels[block.key] = f"Section {counts['section']}.{counts['subsection']}"
        return labels

    def numbered(self, heading: Heading) -> str:
        """Return a `heading`'s title, after its number or letter if it has one."""
        label = self.labels.get(heading.key, "").removeprefix("Section ")
        return f"{label}. {heading.title}" if heading.appendix else f"{label} {heading.title}".strip()

    def plain(self, paragraph: Paragraph) -> str:
        """Return a `paragraph` as plain text, with each cross-reference written out."""
        parts = paragraph.parts
        return "".join(
            p if isinstance(p, str) else p.text if isinstance(p, Strong) else self.labels[p.key] for p in parts
        )

    @property
    def sections(self) -> list[Heading]:
        """The headings of the top level, which the contents list."""
        return [block for block in self.blocks if isinstance(block, Heading) and block.level <= 1]

    @property
    def tables(self) -> list[Table]:
        """The document's tables, in order."""
        return [block for block in self.blocks if isinstance(block, Table)]
