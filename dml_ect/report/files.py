"""The files that an analysis writes."""

from dataclasses import replace
from pathlib import Path

from ..analyses import Results
from ..analyses.results import csv_files
from ..common.files import to_csv, to_json
from ..common.writing import check_folder, write_files
from .contents import build_report
from .html import render_html
from .word import render_word

TABLES = (
    *("overturn", "flow", "dropout", "reasons", "entry", "baseline", "baseline_continued", "effects", "landmarks"),
    *("medians", "time_lost", "incidence", "visits", "characteristics", "subgroups", "missing_methods", "missing"),
    *("strategies", "benchmarks", "estimand", "tipping_points", "deltas", "covariate_benchmarks", "comparison"),
    *("weights", "models", "outcome_models", "influential", "rows", "files", "learners"),
    *("eligibility", "visit_timing", "extrapolated", "supportive", "bias_benchmarks", "negative_controls"),
    *("by_registry", "baseline_registries", "outcomes", "sources", "balance", "rebuilt", "departures", "accepted"),
)
_USUAL = ("weights", "grid", "grid_j2r")
_OPTIONAL = (
    "grid_delta",
    "grid_own",
    "curves",
    "incidence",
    "published_patients",
    *(f"tables/{key}" for key in TABLES),
)


def check_report_folder(folder: Path) -> None:
    """Refuse a folder that an analysis could not write, or one with an earlier file that it could not replace."""
    check_folder(
        folder, ["report.html", "report.docx", "results.json", *(f"{name}.csv" for name in _USUAL + _OPTIONAL)]
    )


def check_not_written(source: Path, folder: Path) -> None:
    """Refuse a data file that an analysis would replace or remove."""
    if source.resolve() in [(folder / f"{name}.csv").resolve() for name in _USUAL + _OPTIONAL]:
        raise ValueError(f"The results would replace the data file {source}. Choose another folder with --out.")


def render_files(results: Results) -> dict[str, str | bytes]:
    """Return each file's contents by its name."""
    document = build_report(results)
    files: dict[str, str | bytes] = {"report.html": render_html(document), "report.docx": render_word(document)}
    files |= {"results.json": to_json(results.to_dict()), **csv_files(results)}
    return files | {f"tables/{table.key}.csv": to_csv(table.to_frame()) for table in document.tables}


def write_report(folder: Path, results: Results) -> Results:
    """Write an analysis's files, and remove those that only an earlier analysis in that folder had."""
    files, earlier = render_files(results), (folder / "results.json").is_file() and (folder / "report.html").is_file()
    write_files(folder, files, [f"{name}.csv" for name in _OPTIONAL if earlier])
    return replace(results, written=tuple(folder / name for name in files))
