"""Showing results in a notebook."""

from collections.abc import Mapping
from html import escape

import pandas as pd


def html_sections(sections: Mapping[str, pd.DataFrame | str | list[str]]) -> str:
    """Return titled tables and paragraphs. A user's text stays text, for the browser and for MathJax."""
    blocks = []
    for title, body in sections.items():
        if isinstance(body, pd.DataFrame):
            index = not isinstance(body.index, pd.RangeIndex)
            shown = body.to_html(index=index, float_format="{:.4g}".format, na_rep="", max_rows=40, border=0)
        else:
            shown = "".join(f"<p>{escape(text)}</p>" for text in ([body] if isinstance(body, str) else body))
        blocks += [f"<h4>{escape(title)}</h4>{shown}"] if shown else []
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(blocks)}</div>'
