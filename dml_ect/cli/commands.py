"""What each command does. The command line imports this only once it has something to run."""

from pathlib import Path
from typing import Any

from ..analyses import Results
from ..api import analysis
from ..api.data import table_source
from ..common.files import to_csv
from ..common.runtime import working
from ..common.writing import check_folder, write_files
from ..config.analysis import AnalysisConfig, CompareConfig, DraftConfig, Estimand, PlanConfig, Settings
from ..config.loading import load_config
from ..config.starter import write_starter
from ..ingest.pipeline import ingest
from ..plots.style import to_png
from ..report import check_report_folder, render_summary
from ..simulation import StudyResult, run_study
from ..simulation.config import StudyConfig
from ..simulation.designs import get_design, make_ect_data, seen_covariates, true_effect
from .check import render_check
from .compare import run_comparison
from .plan import render_plan

_PLAN_FILES = ["plan.docx", "plan.html", "plan.json"]
_STUDY_FILES = ["summary.csv", "replicates.csv", "differences.csv", "summary.tex", "summary.md"]
_STUDY_FILES += ["boxplots.png", "zip.png", "lollipop.png", "convergence.png"]


def _show(results: Results) -> None:
    """Print the summary of the `results`, and which files were written where."""
    out = results.written[0].parent
    names = dict.fromkeys(path.name if path.parent == out else f"{path.parent.name}/" for path in results.written)
    print(f"{render_summary(results)}\n\nWrote {', '.join(names)} to {out}")


def analyze(config: Path, out: Path | None, data: Path | None, plan: Path | None) -> None:
    """Run the analysis in a `config`, write its report to `out`, and print its summary."""
    _show(analysis.analyze(config, out, data=data, plan=plan))


def _seeded(settings: AnalysisConfig) -> AnalysisConfig:
    """Return the `settings` with a seed, which a plan must fix. Without one it is 0, so that a check repeats."""
    return settings.model_copy(update={"seed": settings.seed or 0})


def check(config: Path, data: Path | None, out: Path | None) -> None:
    """Check the data of a `config` without seeing the trial's outcomes, and write the plan to any `out`."""
    settings = _seeded(load_config(config, DraftConfig))
    if out is not None:
        check_folder(out, ["check.txt", *_PLAN_FILES])
    locate = settings.data.locator(config, data)
    with working("Checking the data and the design"):
        cohort = settings.data.load(locate, True, settings.seed, stops=False, for_plan=True)
        settings = settings.for_patients(cohort.patients)
        text, plan_files, findings = render_check(settings, cohort, config.parent, locate)
        if out is not None:
            files = {"check.txt": f"{text}\n"} | plan_files()
            write_files(out, files)
            text += f"\n\nWrote {', '.join(files)} to {out}"
    print(text)
    if findings:
        codes = ", ".join(dict.fromkeys(finding.code for finding in findings))
        raise ValueError(f"There is no plan until each finding above is mended or accepted ({codes}).")


def plan(config: Path, data: Path | None, out: Path | None) -> None:
    """Calculate the sample size that a `config` asks for, and write the plan to `out`."""
    settings, out = _seeded(load_config(config, PlanConfig)), out or Path("results", config.stem)
    assert settings.planning is not None
    check_folder(out, ["power.csv", *_PLAN_FILES])
    stage: dict[str, Any] = {"no_outcomes": True} if settings.planning.trial is None else {"absent": True}
    with working("Calculating the sample size"):
        cohort = settings.data.load(settings.data.locator(config, data), True, settings.seed, for_plan=True, **stage)
        text, files = render_plan(settings, cohort, config.parent)
    write_files(out, files)
    print(f"{text}\n\nWrote {', '.join(files)} to {out}")


def compare(config: Path, data: Path | None, out: Path | None, blind: bool) -> None:
    """Compare the learners that a `config` lists, and write the tables to `out`.

    A `blind` comparison uses none of the trial's outcomes.
    """
    settings, out = load_config(config, CompareConfig), out or Path("results", config.stem)
    check_folder(out, ["comparison.csv", "losses.csv", "comparison.png"])
    with working("Comparing the learners"):
        comparison, text = run_comparison(settings, config, data, blind)
    files: dict[str, str | bytes] = {
        "comparison.csv": to_csv(comparison.reset_index()),
        "losses.csv": to_csv(comparison.losses),
    }
    files = files | {"comparison.png": to_png(comparison.plot())}
    write_files(out, files)
    print(f"{text}\n\nWrote {', '.join(files)} to {out}")


def demo(out: Path | None) -> None:
    """Analyse a simulated trial, and write its report to `out`."""
    out = out or Path("results", "demo")
    check_report_folder(out)
    design, weeks = get_design("demo-visits"), {"y1": "week 2", "y2": "week 4", "y3": "week 6", "y": "week 8"}
    trial = make_ect_data(700, design, return_type="DataFrame", random_state=1)
    *earlier, final = weeks.values()
    names = {"trial": "Simulated drug", "control": "usual care", "outcome": "change in the depression score at week 8"}
    roles = {"y_col": final, "d_cols": "d", "x_cols": seen_covariates(trial, design), "earlier_cols": earlier}
    source, _ = table_source(
        trial.rename(columns=weeks), "simulated trial", roles | {"names": names | {"unit": "points"}}
    )
    estimand = Estimand(
        treatment="A simulated antidepressant, against usual care in a simulated registry.",
        population="Adults with depression like those in the trial.",
        variable="Change in a depression score at week 8; lower is better.",
        intercurrent_events="Stopping treatment: hypothetical. Outcomes after it were not collected.",
        summary="Difference in mean change.",
    )
    title = f"Demo: a simulated trial whose true effect is {true_effect(design):.1f}"
    _show(
        analysis.run_analysis(Settings(title=title, estimand=estimand, seed=1), lambda _: ingest(source), Path(), out)
    )


def init(datafile: Path, out: Path | None, **options: Any) -> None:
    """Write a starter config for a `datafile`, with a guess at each column's role."""
    out = out or Path(f"{datafile.stem}.yaml")
    if options["delimiter"] in ("tab", "\\t"):  # a shell makes the character itself hard to type
        options["delimiter"] = "\t"
    try:
        blank = write_starter(datafile, out, {key: value for key, value in options.items() if value is not None})
    except ValueError as error:
        flags = [f"--{key.replace('_', '-')}" for key in options if f"set {key}" in str(error).lower()]
        raise ValueError(f"{error} Here that is {' or '.join(flags)}." if flags else str(error)) from error
    print(f"Wrote {out}. The file does not tell these, so fill them in: {', '.join(blank)}.")
    print(f"Check the guesses too, then run: dml-ect check {out}")


def _study_files(result: StudyResult, several_sizes: bool) -> dict[str, str | bytes]:
    """Return the contents of a study's tables and figures, by the names of their files.

    Only a study with `several_sizes` gets a plot of convergence.
    """
    tables = result.summary, result.replicates.assign(seconds=result.seconds), result.differences()
    figures = [result.plot(), result.plot_zip(), result.plot_lollipop()]
    figures += [result.plot_convergence()] if several_sizes else []
    contents: list[str | bytes] = [*map(to_csv, tables), result.to_latex(), result.to_markdown(), *map(to_png, figures)]
    return dict(zip(_STUDY_FILES, contents, strict=False))


def simulate(config: Path, out: Path | None, jobs: int | None, engine: str | None, scheduler: str | None) -> None:
    """Run or resume the simulation study in a `config`, and write its tables and figures to `out`."""
    settings = load_config(config, StudyConfig)
    out = out or Path("results", config.stem)
    engine = engine or ("dask" if scheduler or settings.scheduler else settings.engine)
    scheduler = scheduler or (settings.scheduler if engine == "dask" else None)
    n_jobs = settings.n_jobs if jobs is None else jobs
    check_folder(out, _STUDY_FILES)
    study = settings.build(config.parent)
    result = run_study(study, out, n_jobs=n_jobs, engine=engine, scheduler=scheduler)
    with working("Writing the tables and figures"):
        files = _study_files(result, several_sizes=len(study.n_obs) > 1)
    write_files(out, files)
    print(result)
    for error, count in result.replicates["error"].value_counts().head(3).items():
        print(f"{count} failed: {error}")
    codes = result.replicates["warning_codes"].dropna().astype(str).str.split(", ").explode()
    warned = codes[codes != ""].value_counts()
    if len(warned):
        print("Analyses with warnings: " + ", ".join(f"{count} {code}" for code, count in warned.items()))
    print(f"\nWrote {', '.join(files)} to {out}")
