"""report.html: one file, with no script and nothing to fetch."""

import base64
from functools import cache
from pathlib import PureWindowsPath
from typing import Any

import numpy as np
import yaml
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from ..common import numbers
from ..common.files import plain
from ..common.labels import fold
from ..plots.style import to_png
from ..results import Results
from ..results.characteristics import SUMMARY_NOTE, titled
from ..results.gaps import METHODS
from ..sensitivity import SensitivityGrid
from ..sensitivity.drift import drift_sentence


def _image(figure: Figure) -> str:
    return "data:image/png;base64," + base64.b64encode(to_png(figure)).decode()


def _shareable(config: Any, id_col: str | None = None) -> Any:
    """Return a config without unset keys, folders, or lists of patient identifiers."""
    if not isinstance(config, dict):
        return config
    id_col = config.get("id") or id_col
    shown: dict[str, Any] = {}
    for key, value in config.items():
        if key == "filter" and value:
            shown[key] = {
                name: "(withheld)" if fold(name) == fold(id_col) else wanted for name, wanted in value.items()
            }
        elif key == "path":
            shown[key] = PureWindowsPath(value).name
        elif key in ("params", "subgroups") and value:
            shown[key] = value
        elif value is not None and (
            value
            or key in ("covariates", "carried_forward", "filter", "shift_imputed")
            or not isinstance(value, dict | list)
        ):
            shown[key] = _shareable(value, id_col)
    return shown


def _figures(results: Results) -> dict[str, str]:
    checks = results.diagnostics
    view: dict[str, Any] = {"level": results.level, "null": results.null}
    figures = {"balance": checks.plot_balance(), "overlap": checks.plot_overlap()}
    figures |= {"visits": results.by_visit.plot()} if len(results.by_visit) > 1 else {}
    figures |= {title: figure for name, part in results.parts.items() for title, figure in part.figures(name).items()}
    for name, prefix in (("tilting", ""), ("own", "own ")):
        if name in results.sensitivity:
            grid = results.sensitivity[name].shown
            figures[f"{prefix}curves"] = grid.plot_curves(**view)
            if sum(len(set(values)) > 1 for values in grid.axes.values()) > 1:
                figures[f"{prefix}contour"] = grid.plot_contour(**view)
                figures |= {} if prefix else {"grid": grid.plot(**view)}
    return {name: _image(figure) for name, figure in figures.items()}


def _delta_table(grid: SensitivityGrid, level: float, null: float) -> list[list[dict[str, Any]]]:
    """Return rows of the trial dropouts' shifts, by columns of the controls', at the delta_s nearest zero."""
    table = grid.to_frame(level, null).drop_duplicates(list(grid.axes))
    table = table[table["delta_s"] == table["delta_s"].iloc[table["delta_s"].abs().argmin()]]
    for name, most in (("delta_r0", 7), ("delta_r1", 15)):
        values = np.unique(table[name])
        table = table[table[name].isin(values[np.linspace(0, len(values) - 1, most).round().astype(int)])]
    return [row.sort_values("delta_r0").to_dict("records") for _, row in table.groupby("delta_r1")]


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("dml_ect", "report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    for name in ("number", "estimate", "interval", "p_value", "percent", "ratio"):
        environment.filters[name] = getattr(numbers, name)
    environment.filters["count"] = "{:,.0f}".format
    return environment


def render_report(results: Results, stored: dict[str, Any]) -> str:
    """Return the page. `stored` is ``results.to_dict()``, so the page's numbers are those of results.json."""
    endpoint, words, users = results.endpoint, results.endpoint.words, results.sensitivity.get("own")
    template = _environment().get_template(f"{words['design_template'] or words['template']}.html.jinja")
    tilting, config = results.sensitivity["tilting"], dict(stored["config"])
    calculated = None if results.borrowing is None else results.borrowing.characteristics
    if results.borrowing is None:
        config.pop("borrowing", None)
    if results.missing_covariates is None:
        config.pop("missing_covariates", None)
    if "data" in config and not config["data"]["unadjusted"]:
        config["data"] = config["data"] | {"unadjusted": None}
    if "data" in config and results.borrowing is None:
        config["data"] = config["data"] | {"randomised": None}
    return template.render(
        **stored,
        effects=[(name, effect.title, stored[name]) for name, effect in results.effects.items()],
        own_box="calibrated" if users and users.grid.score == "borrowing" else "plausible",
        zoomed=tilting.shown is not tilting.grid,
        delta_table=_delta_table(results.sensitivity["delta"].grid, results.level, results.null),
        words=words,
        gap_methods=METHODS,
        rules=None if calculated is None else plain(titled(calculated).to_dict("index")),
        rules_note=SUMMARY_NOTE,
        drift_sentence=results.borrowing and drift_sentence(results.borrowing.max_drift, endpoint),
        strategies=endpoint.strategies,
        readings=endpoint.readings,
        statuses=results.statuses,
        ratio_names={name: title.capitalize() for name, title in numbers.RATIO_NAMES.items()} | words["ratios"],
        figures=_figures(results),
        config_text=yaml.safe_dump(_shareable(config), sort_keys=False, allow_unicode=True, width=100),
    )
