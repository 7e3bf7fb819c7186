"""What a model shows beside DoubleML's summary, in a terminal and in a notebook."""

from typing import Any

import pandas as pd

from ..analyses.diagnostics import diagnostics_of
from ..common.notebook import html_sections
from ..common.notices import Notice, headed
from .hooks import ModelState


def _tables(state: ModelState) -> dict[str, object]:
    """Return the tables that a printed model shows below its estimate, by title."""
    scored = state.scored
    if scored is None:
        return {}
    tables: dict[str, Any] = {
        f"Mean outcome in {scored.fit.population_title}".replace("’", "'"): scored.arm_means(0.95)
    }
    if state.data.patients.has_ratios:
        try:
            tables["Ratios"] = scored.ratios(0.95)
        except ValueError as error:
            tables["Ratios"] = str(error)
    checks = diagnostics_of(scored, state.data.labels)
    clipped, capped = checks.clipping.to_numpy().sum(), checks.weights["capped"].sum()
    tables["Fit"] = f"Clipped propensities: {clipped}. Capped weights: {capped}."
    count = scored.fit.patients.n_imputations
    if count:
        tables["Fit"] += f" Imputations: {count}, with {scored.missing_information:.0%} of the information missing."
    if checks.splits["n_rep"] > 1:
        tables["Fit"] += f" Standard deviation of the estimate across splits: {checks.splits['sd']:.4g}"
    return tables


def _notes(notices: list[Notice]) -> list[str]:
    """Return the message of each of the `notices`, after its level."""
    return list(map(headed, notices))


def model_text(state: ModelState, notices: list[Notice]) -> str:
    """Return the text that follows DoubleML's own summary when a model is printed."""
    lines = [body if isinstance(body, str) else f"{title}:\n{body}" for title, body in _tables(state).items()]
    lines += _notes(notices)
    return "\n".join(["\n\n------------------ Additional Information -------------", *lines]) if lines else ""


def model_html(state: ModelState, summary: pd.DataFrame, notices: list[Notice]) -> str:
    """Return a model's `summary`, tables and `notices` as HTML for a notebook."""
    first = {"DoubleMLECT": "Not fitted."} if state.scored is None else {"Effect": summary}
    return html_sections(first | _tables(state) | {"Patients": state.data.counts, "Notes": _notes(notices)})
