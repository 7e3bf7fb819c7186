"""`dml-ect compare`: the candidates under a config's ``learners``, side by side."""

import secrets
import warnings
from pathlib import Path

from ..analyses.diagnostics.learners import LearnerComparison
from ..api import DoubleMLECTData, compare_learners
from ..common.labels import capital
from ..common.notices import ECTWarning, Notice
from ..common.numbers import percent
from ..config.analysis import CompareConfig
from ..ingest.findings import open_findings
from ..report import tables as t
from ..report.text import notice_lines, printable, table_lines

_LOSSES = (
    "A loss is minus the held-out log likelihood per patient, so lower is better. Its excess is over the best "
    "candidate's. Within two standard errors (SE), the data do not tell the two apart."
)


def _lines(comparison: LearnerComparison, level: float) -> list[str]:
    """Return the lines of text that compare the candidate learners."""
    rows = [row | {"model": capital(row["model"])} for row in comparison.losses.to_dict("records")]
    titles = {"loss": "Loss", "excess": "Excess", "excess_se": "SE"}
    columns = [t.text("Model", "model"), t.text("Candidate", "candidate")]
    columns += [*(t.fixed(title, key, 4) for key, title in titles.items()), t.text("What it chose", "chose")]
    lines = table_lines(t.Table("losses", "", columns, rows, _LOSSES), note=True)
    columns = [t.text("Candidate", "candidate"), t.fixed("Seconds", "seconds", 1)]
    if "coef" in comparison:
        precision = float(comparison["se"].min())
        columns += [t.number("Estimate", "coef", precision), t.number("SE", "se", precision)]
        columns.append(t.interval(f"{percent(level)} interval", precision))
    return [*lines, "", *table_lines(t.Table("candidates", "", columns, comparison.reset_index().to_dict("records")))]


def run_comparison(
    settings: CompareConfig, path: Path, data: Path | None, blind: bool
) -> tuple[LearnerComparison, str]:
    """Return the comparison and its text. A `blind` one leaves out the notices, which may show outcomes."""
    seed, folder = secrets.randbelow(2**31) if settings.seed is None else settings.seed, path.parent
    candidates = {
        label: settings.arguments(learners, folder) | {"random_state": seed, "tuning": learners.search(folder)}
        for label, learners in settings.learners.items()
    }
    cohort = settings.data.load(settings.data.locator(path, data), seed=seed, stops=not blind)
    codes = dict.fromkeys(finding.code for finding in open_findings(cohort.ledger.notices))
    if codes:
        raise ValueError(
            f"The data seem to be wrong ({', '.join(codes)}). The details may show outcomes of the trial, so run "
            "dml-ect check for those that do not."
        )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ECTWarning)
        options = {"blind": blind, "level": settings.level, "n_jobs": settings.n_jobs}
        comparison = compare_learners(DoubleMLECTData.of(cohort), candidates, **options)  # type: ignore[arg-type]
    notices = [*cohort.ledger.notices, *(Notice("candidate", str(each.message)) for each in caught)]
    last = (
        ["No outcome of the trial was used. Run dml-ect check for notes on the data."]
        if blind
        else [*notice_lines(notices), "Choose learners by their losses, or before unblinding: never by the estimate."]
    )
    return comparison, printable([settings.title, "", *_lines(comparison, settings.level), "", f"Seed: {seed}.", *last])
