"""report.html: one file, with no script and nothing to fetch."""

import base64
from pathlib import PureWindowsPath
from typing import Any

import yaml
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from .. import _numbers
from .._labels import fold
from ..diagnostics import Diagnostics
from ..plots.style import to_png
from ..sensitivity import SensitivityGrid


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
        elif key == "params" and value:
            shown[key] = value
        elif value is not None and (
            value or key in ("covariates", "carried_forward", "filter") or not isinstance(value, dict | list)
        ):
            shown[key] = _shareable(value, id_col)
    return shown


def render_report(results: dict[str, Any], checks: Diagnostics, grid: SensitivityGrid, zoomed: bool) -> str:
    """Return the page. `zoomed` says that `grid` is narrower than the one in the results."""
    environment = Environment(
        loader=PackageLoader("dml_ect", "report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    for name in ("number", "estimate", "interval", "p_value", "percent", "ratio"):
        environment.filters[name] = getattr(_numbers, name)
    environment.filters["count"] = "{:,.0f}".format
    config = results["config"]
    view = {"level": config["level"], "null": config["null_value"]}
    figures = {"balance": checks.plot_balance(), "overlap": checks.plot_overlap(), "curves": grid.plot_curves(**view)}
    if sum(len(set(values)) > 1 for values in grid.axes.values()) > 1:
        figures |= {"grid": grid.plot(**view), "contour": grid.plot_contour(**view)}
    return environment.get_template("report.html.jinja").render(
        **results,
        zoomed=zoomed,
        ratio_names=_numbers.RATIO_NAMES,
        figures={name: _image(figure) for name, figure in figures.items()},
        config_text=yaml.safe_dump(_shareable(config), sort_keys=False, allow_unicode=True, width=100),
    )
