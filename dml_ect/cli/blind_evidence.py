"""What `check` can say, blind, about the registries and the other outcomes."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..analyses.outcomes.further import notice_directions
from ..analyses.outcomes.other_outcome import negative_control_notices
from ..api import DoubleMLECT, DoubleMLECTData
from ..api.analysis import covariate_entry, other_cohort
from ..api.others import adapted
from ..cohort import Cohort, Patients
from ..common.notices import ECTWarning, Notice
from ..common.numbers import estimate, interval, number, p_value
from ..config.analysis import AnalysisConfig
from ..config.files import Locate
from ..config.outcomes import OWN_KEYS
from ..estimation.fitting import against_external
from ..report.text import columns


def registries_side_by_side(data: Cohort, weighting: Callable[[Cohort], DoubleMLECT], timed: bool) -> list[str]:
    """Return the lines of a table that sets the registries side by side.

    `weighting` fits the propensities of a cohort. If the outcome is `timed`, the table gives the median follow-up in
    place of the number with an outcome.
    """
    table = [
        [
            "",
            "patients",
            "median follow-up" if timed else "with an outcome",
            "effective",
            "extrapolated",
            "worst SMD",
            "after weighting",
        ]
    ]
    problems = []
    for name, rows in data.patients.groups.registries.items():
        seen = (
            number(data.ledger.blinded.follow_up[name])
            if timed
            else f"{(rows & data.patients.outcome.completed).sum():,}"
        )
        table.append([name, f"{rows.sum():,}", seen])
        try:
            model = weighting(data.among(rows | ~data.patients.groups["control"]))
        except ValueError as error:
            table[-1] += ["-"] * 4
            problems.append(f"{name} cannot be weighted alone. {error}")
            continue
        scored = against_external(model.state.scored_for("check"))
        worst = model.diagnostics().balance[["before", "after"]].abs().max()
        table[-1] += [
            f"{scored.fit.sizes['external']:,.0f}",
            f"{scored.extrapolation.share:.0%}",
            *(f"{each:.2f}" for each in worst),
        ]
    return columns(table) + problems


def _is_early(settings: AnalysisConfig, name: str, data: Cohort) -> bool:
    """Tell whether a negative control is from before treatment, so that it unblinds nothing."""
    is_covariate = covariate_entry(settings, "negative_controls", name, data) is not None
    return bool(settings.negative_controls[name].get("before_treatment", is_covariate))


def read_others(settings: AnalysisConfig, data: Cohort, locate: Locate) -> dict[str, dict[str, Cohort]]:
    """Return the cohort of each entry under ``outcomes`` and ``negative_controls``, by section and name.

    Each is read blind, unless it is from before treatment.
    """
    by_section: dict[str, dict[str, Cohort]] = {section: {} for section in OWN_KEYS}
    for section, cohorts in by_section.items():
        for name in getattr(settings, section):
            blind = section == "outcomes" or not _is_early(settings, name, data)
            cohorts[name] = other_cohort(settings, section, name, data, locate, blind=blind, stops=False, for_plan=True)
    return by_section


def other_outcomes(
    settings: AnalysisConfig, data: Cohort, others: dict[str, dict[str, Cohort]], folder: Path
) -> tuple[dict[str, list[str]], list[Notice]]:
    """Return lines that count the patients of the `others`, by heading, and the negative controls' notices.

    Only the negative controls that are from before treatment are analysed.
    """
    sections, notices, level = dict[str, list[str]](), notice_directions(settings.request()), settings.level
    for name, other in others["outcomes"].items():
        totals = other.patients.counts()["total"]
        sections.setdefault("Further outcomes", []).append(
            f"{name}: " + ", ".join(f"{n:,} {group}" for group, n in totals.items())
        )
    for name, other in others["negative_controls"].items():
        line = "not run, since it is not known to be from before treatment. If it is, set before_treatment."
        if _is_early(settings, name, data):
            given: dict[str, Any] = settings.arguments(settings.learners, folder) | {"random_state": settings.seed or 0}
            given |= {"ml_g": None, "ml_pi": None} if settings.data.is_timed else {}
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ECTWarning)
                model = DoubleMLECT(DoubleMLECTData.of(other), **adapted(given, blind_kind(data), other)[0]).fit(
                    settings.n_jobs
                )
            scored = against_external(model.state.scored_for("check"))
            row = scored.effect().to_frame(level).iloc[0]
            line = (
                f"the trial less the external controls is {estimate(row)} ({interval(row)}), p {p_value(row['pval'])}"
            )
            notices += negative_control_notices(name, scored, level)
        sections.setdefault("Negative controls", []).append(f"{name}: {line}")
    return sections, notices


def blind_kind(data: Cohort) -> Patients:
    """Return the patients with the kind of outcome that the external controls show."""
    values = data.ledger.blinded.external_values
    return replace(
        data.patients, outcome=replace(data.patients.outcome, two_valued=values is not None and len(values) <= 2)
    )
