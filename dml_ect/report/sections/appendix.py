"""The appendices of checks, of notes, and of what it takes to repeat the analysis."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...analyses.diagnostics.choices import in_words
from ...analyses.provenance import DataSummary
from ...analyses.results import Results
from ...common.files import plain
from ...common.labels import capital
from ...common.numbers import number
from .. import tables as t
from ..document import Block, Figure, Heading, Paragraph, Strong
from ..tables import Column, Table, by_label, records
from .effects import worse_models
from .facts import Facts
from .notices import merged, split_warnings
from .protocol import approval
from .settings import settings_blocks
from .sources import departures_table

_SAID_ELSEWHERE = ("worse_than_none", "benchmark_noise", "other_arms", "outcome_family")


def _models(facts: Facts) -> Iterator[Table]:
    """Yield the tables of how well each model predicts."""
    fits = [{**row, "model": capital(row["model"])} for row in records(facts.results.diagnostics.nuisance_fit)]
    held_out = facts.methods.n_folds > 1
    note = "Measured on patients whom the model had not seen." if held_out else "Not cross-fitted, so optimistic."
    if facts.methods.filling.imputed and not facts.methods.own_tables:
        note += " Each completed table is scored apart, and its imputed values were drawn with the outcome in view."
    first = [t.text("Model", "model"), t.count("Patients", "rows")]
    rows = [row for row in fits if row["null_log_loss"]]
    if rows:
        titles = {
            "log_loss": "Log loss",
            "null_log_loss": "With no covariates",
            "calibration_error": "Calibration error",
        }
        columns = [*first, *(t.fixed(title, key, 3) for key, title in titles.items())]
        yield Table(
            "models", "Accuracy of the models of probabilities and hazards", columns, rows, f"{note} Lower is better."
        )
    rows = [row for row in fits if row["rmse"] is not None]
    if rows:
        ends = "tilt_weight_down", "tilt_weight_up"
        columns = [
            *first,
            t.number("RMSE", "rmse"),
            t.number("With no covariates", "null_rmse"),
            t.number("CRPS", "crps"),
        ]
        columns.append(t.share("Inside its 90% range", "pit_coverage", 0))
        columns.append(
            Column("Mean tilt weight, down / up", ends, lambda row: " / ".join(number(row[e], 1.0) for e in ends))
        )
        note += (
            " RMSE is the root mean squared error, and CRPS that of the whole distribution. A tilt weight should "
            "average 1."
        )
        yield Table("outcome_models", "Accuracy of the outcome models", columns, rows, note)


def _checks(facts: Facts) -> Iterator[Block]:
    """Yield the appendix that checks the overlap, the weights and the models."""
    checks, words, arms = facts.results.diagnostics, facts.words, facts.methods.controls.modelled_arms
    yield Heading("checks", "Checks of the models", appendix=True)
    if "control" in arms:
        note = (
            "Trial patients with few external controls below them have no close comparison, so rely on the outcome "
            "model."
        )
        yield Figure("overlap", "Overlap between the trial and the external controls", checks.plot_overlap(), note)
    columns = [
        t.text("Arm", "arm"),
        t.count(capital(words.completers), "completers"),
        t.count("Effective sample size", "ess"),
        t.share("Largest share of the weight", "largest_share"),
        t.count("Weights capped", "capped"),
    ]
    rows = [{**row, "arm": words.arms[arm]} for arm, row in by_label(checks.weights).items() if arm in arms]
    yield Table("weights", "The weights", columns, rows)
    yield from _models(facts)
    yield from worse_models(facts, "info")
    statuses = {True: words.one_completed, False: words.one_left}
    rows = [
        {**row, "patient": f"{words.one_patient[row['arm']]} who {statuses[row['completed']]}"}
        for row in records(checks.influential(5))
    ]
    columns = [
        t.text("Patient", "patient"),
        t.number(f"Pull on the estimate{words.in_unit}", "influence", facts.precision),
        t.fixed("In standard errors", "in_se"),
    ]
    yield Table("influential", "The most influential patients", columns, rows, "")
    splits = checks.splits
    if splits["n_rep"] > 1 and splits["seed_sd_in_se"] < 0.005:
        yield Paragraph(f"The estimate hardly differs between the {splits['n_rep']:.0f} sample splits.")
    elif splits["n_rep"] > 1:
        yield Paragraph(
            f"Across the {splits['n_rep']:.0f} sample splits the estimate ran from "
            f"{number(splits['min'], facts.precision)} to {facts.size(splits['max'])}. Another seed would move it by "
            f"about {splits['seed_sd_in_se']:.2f} standard errors."
        )


def _notes(facts: Facts) -> Iterator[Block]:
    """Yield the appendix of the notes and warnings that page one does not give."""
    notices = [notice for notice in facts.notices if notice.code not in _SAID_ELSEWHERE]
    warnings, notes = split_warnings(notices)[1], merged(notices, "note")
    if warnings or notes:
        yield Heading("notes", "Notes on the data and the fit", appendix=True)
        yield from (Paragraph(Strong("Warning. "), text, style="warning") for text in warnings)
        yield from (Paragraph(text, style="bullet") for text in notes)


def _command(config: dict[str, Any]) -> str:
    """Return the name of what ran an analysis, going by the keys that its `config` has."""
    if "data" in config:
        return "dml-ect analyze"
    return "dml-ect demo" if "preset" in config["learners"] else "DoubleMLECT.report"


def _rows_table(data: DataSummary) -> Iterator[Table]:
    """Yield the table of how each file's rows were chosen, unless the patient flow tells it all."""
    one_row_each = sum(each["rows"] for each in data.files) == sum(each.patients for each in data.patient_flow)
    if one_row_each or not any(step["left_out"] for step in data.flow):
        return
    columns = [
        t.text("File", "file"),
        t.text("Step", "step"),
        t.count("Rows left out", "left_out"),
        t.count("Rows kept", "remaining"),
    ]
    steps, files = data.flow, [step["file"] for step in data.flow]
    if len({each["name"] for each in data.files}) == len(data.files):
        steps = sorted(steps, key=lambda step: files.index(step["file"]))
    yield Table(
        "rows", "How each file’s rows were chosen", columns, steps, "A file may have several rows for a patient."
    )


def _learners_table(results: Results) -> Table:
    """Return the table of each model's learner, and of what it chose."""
    rows = [
        {
            "model": capital(each.model),
            "learner": each.learner + (f", tuned to {plain(each.tuned)}" if each.tuned else ""),
            "families": in_words(vars(each)) if each.fits else "not fitted",
        }
        for each in results.learners.values()
    ]
    columns, note = [t.text("Model", "model"), t.text("Learner", "learner")], ""
    if any(row["families"] for row in rows):
        columns.append(t.text("What it chose, by fit", "families"))
        bounds = zip(("floor", "ceiling"), results.data.bounds, strict=True)
        ends = " and ".join(f"a {end} at {at:g}" for end, at in bounds if np.isfinite(at))
        note = f"The outcome has {ends}." if ends else ""
    return Table("learners", "The learners", columns, rows, note)


def _repeating(facts: Facts) -> Iterator[Block]:
    """Yield the appendix that says how to repeat the analysis."""
    results = facts.results
    software = ", ".join(f"{name} {version}" for name, version in results.versions.items())
    seed = "no seed" if results.seed is None else f"seed {results.seed}"
    yield Heading("repeating", "Repeating the analysis", appendix=True)
    yield Paragraph(f"It was run on {results.date} by {_command(results.config)}, with {seed}, under {software}.")
    yield from departures_table(facts)
    yield from _rows_table(results.data)
    yield _learners_table(results)
    inert = ("no_dropout", "calibration")  # of a gamma that has no effect, which the methods then never mention
    routine = (notice for notice in facts.notices if notice.code not in (*_SAID_ELSEWHERE, *inert))
    yield from (Paragraph(text, style="note") for text in merged(routine, "info"))
    yield from settings_blocks(plain(results.config), facts.methods.analyses, results.data.files)


def sections(facts: Facts) -> Iterator[Block]:
    """Yield the appendices: the checks of the models, the notes, and what is needed to repeat the analysis."""
    yield from _checks(facts)
    yield from _notes(facts)
    yield from approval(facts.methods, facts.results.date)
    yield from _repeating(facts)
