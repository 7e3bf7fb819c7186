"""A table of text as LaTeX or Markdown. A user's labels stay text in both."""

import re
import textwrap

import pandas as pd

_HEADER_WIDTH = 14  # characters, as in -0.123 (0.012)
_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}", "*": "{*}"}


def _cells(table: pd.DataFrame) -> list[list[str]]:
    """Return a `table`'s header and rows as text, with each cell on one line."""
    return [[" ".join(str(cell).split()) for cell in row] for row in [table.columns, *table.to_numpy()]]


def latex(table: pd.DataFrame, n_labels: int) -> str:
    """Return a ``tabular`` with booktabs rules. Its first columns are labels, and the rest numbers."""

    def escaped(cell: str) -> str:
        text = re.sub(r"[\\~^<>|\[\]*&%$#_{}]", lambda found: _LATEX.get(found[0], f"\\{found[0]}"), cell)
        return re.sub(r"^-(?=\d)", "$-$", text)

    def stacked(title: str, alignment: str) -> str:
        lines = textwrap.wrap(title, _HEADER_WIDTH, break_long_words=False)
        if len(lines) < 2:
            return escaped(title)
        return rf"\shortstack[{alignment}]{{" + r"\\".join(map(escaped, lines)) + "}"

    alignments, (titles, *body) = "l" * n_labels + "r" * (table.shape[1] - n_labels), _cells(table)
    head, *rows = (
        " & ".join(row) + r" \\" for row in [map(stacked, titles, alignments), *(map(escaped, row) for row in body)]
    )
    begin = r"\begin{tabular}{" + alignments + "}"
    return "\n".join([begin, r"\toprule", head, r"\midrule", *rows, r"\bottomrule", r"\end{tabular}", ""])


def markdown(table: pd.DataFrame, n_labels: int) -> str:
    """Return a `table` as Markdown. Its first `n_labels` columns are aligned left, and the others right."""
    head, *rows = ([re.sub(r"([\\`*_\[\]<>|&$~])", r"\\\1", cell) for cell in row] for row in _cells(table))
    rule = ["---"] * n_labels + ["---:"] * (table.shape[1] - n_labels)
    return "".join(f"| {' | '.join(row)} |\n" for row in (head, rule, *rows))
