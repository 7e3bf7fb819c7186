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
    *("interval_width", "calendar_time", "by_period", "horizons", "bias_analyses", "target_trial", "approval"),
)
_USUAL = ("analysis", "weights", "grid", "grid_j2r")
_OPTIONAL = (
    "grid_delta",
    "grid_own",
    "curves",
    "incidence",
    "published_patients",
    *(f"tables/{key}" for key in TABLES),
)


def _of_further_outcomes() -> list[str]:
    """Return the names of the files that further outcomes can have."""
    starts = [f"outcome{place}_" for place in range(2, 22)]
    names = [f"{start}{name}" for start in starts for name in ("curves", "incidence")]
    return [f"{name}.csv" for name in names + [f"tables/{start}{key}" for start in starts for key in TABLES]]


def check_report_folder(folder: Path) -> None:
    """Refuse a folder that an analysis could not write, or one with an earlier file that it could not replace."""
    check_folder(
        folder,
        ["report.html", "report.docx", "results.json", "analysis.R", *(f"{name}.csv" for name in _USUAL + _OPTIONAL)],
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
    """Write an analysis's files, and return the `results` with their paths.

    Files that only an earlier analysis in that `folder` had are removed.
    """
    files, earlier = render_files(results), (folder / "results.json").is_file() and (folder / "report.html").is_file()
    ours = [f"{name}.csv" for name in _OPTIONAL] + [
        name for name in _of_further_outcomes() if (folder / name).is_file()
    ]
    write_files(folder, files, ours if earlier else [])
    return replace(results, written=tuple(folder / name for name in files))
