"""The files that an analysis writes."""

from ..common.files import to_csv, to_json
from ..results import Results
from .html import render_report


def render_files(results: Results) -> dict[str, str]:
    """Return each file's contents by its name. The delta grid is a table in the report, and a file if it was stated."""
    stated = any(value for name, value in results.config["sensitivity"].items() if name.startswith("delta_"))
    files = {}
    for name, each in results.sensitivity.items():
        if name != "delta" or stated:
            table = each.grid.to_frame(results.level, results.null)
            table[["band_lower", "band_upper"]] = each.grid.confint(True, results.level).to_numpy()
            files["grid.csv" if name == "tilting" else f"grid_{name}.csv"] = to_csv(table)
    for part in results.parts.values():
        files |= part.files()
    stored = results.to_dict()
    return files | {"report.html": render_report(results, stored), "results.json": to_json(stored)}
