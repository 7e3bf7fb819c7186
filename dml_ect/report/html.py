"""A document as one HTML file, with no script and nothing to fetch."""

import base64
from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined

from ..common.labels import without_controls
from .document import Document


@cache
def _environment() -> Environment:
    """Return the templates' environment, which escapes all text."""
    environment = Environment(
        loader=PackageLoader("dml_ect", "report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["kind"] = lambda block: type(block).__name__
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode()
    return environment


def render_html(document: Document) -> str:
    """Return a `document` as one page of HTML."""
    template = _environment().get_template("document.html.jinja")
    return without_controls(template.render(document=document, labels=document.labels))
