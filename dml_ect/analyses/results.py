"""What an analysis found. results.json, the report, the terminal and a notebook all show these."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from ..common.files import plain
from ..common.notebook import html_sections
from ..common.notices import Notice
from ..estimation.crossfit import Plan
from ..estimation.endpoints.base import Endpoint
from .analysis_set import AnalysisSet
from .borrowing.weight import Borrowing
from .comparability.calendar import CalendarTime
from .comparability.population import TargetPopulation
from .comparability.published import PublishedComparison
from .diagnostics import Diagnostics
from .drawn import DrawnTable
from .effect.causes import CompetingEvents
from .effect.curves import SurvivalCurves
from .effect.estimates import Effect
from .effect.follow_up import AllFollowUp
from .effect.width import IntervalWidth
from .hidden_bias.stated import BiasAnalysis
from .outcomes.further import NegativeControl, Outcomes
from .planning.departures import Departures
from .planning.methods import Methods
from .provenance import DataSummary, LearnerSummary
from .run import Request
from .sensitivity import Calibration
from .sensitivity.families import Sensitivity, grid_files, with_delta
from .sensitivity.missing_covariates import MissingCovariates
from .stored import FORMAT_VERSION, stored_entries


@dataclass(frozen=True, repr=False)
class Results:
    """A whole analysis, made by `analyze` or `DoubleMLECT.report`.

    Attributes
    ----------
    level, null : float
        The confidence level, and the effect that was tested.
    effects : dict
        For "primary", "j2r", with earlier visits the two other reference-based scores, in a hybrid trial
        "trial_alone", and "own":
        ``coef``, ``se``, ``lower``, ``upper``, ``pval``, ``arm_means`` and ``ratios``, as attributes.
    by_visit : pandas.DataFrame
        The primary analysis at each visit, as `DoubleMLECT.by_visit` gives it.
    calibration : Calibration
        The benchmark for hidden bias.
    sensitivity : dict
        For "tilting", "j2r", "delta" and the model's own family: its ``grid`` and its ``tipping`` points.
    notices : list of Notice
        The gravest first.
    diagnostics : Diagnostics
        Those of the primary analysis.
    data, learners, config, seed, versions
        What is needed to repeat the analysis.
    survival : pandas.DataFrame or None
        For a time to event, `DoubleMLECT.survival_curves` of the primary analysis at the landmark times.
    borrowing : object or None
        For a hybrid trial: the ``weight``, the ``optimal`` one, the control groups' ``effective`` sizes, the estimate
        of ``gamma_s``, the table ``by_weight``, the ``rule``, its operating ``characteristics``, and the ``max_drift``
        that the result survives.
    subgroups : pandas.DataFrame or None
        One row for each subgroup that was asked for, with its counts, its effect, and its covariate's
        ``interaction_pval``. Its ``plot()`` draws the forest plot.
    missing_covariates : object or None
        If any has gaps: the ``method``, ``n_imputations``, the share of ``missing_information``, the table of ``gaps``,
        the ``comparison`` with other methods, and a list of ``shifts``, each from `DoubleMLECT.shift_imputed`.
    competing_events : object or None
        With competing events, in place of `survival`: the ``time_lost``, and each cause's ``incidence``.
    population : object or None
        Whom the effect is for: its ``effective_size`` and ``differences`` from the whole trial, the ``extrapolated``
        share, those ``extrapolated_patients``, and the ``overturning_bias`` among them.
    supportive : pandas.DataFrame or None
        The effect by overlap weights, trimming and the usual estimators. Its ``plot()`` draws the forest plot.
    bias_benchmarks : pandas.DataFrame
        The tipping point and every benchmark for hidden bias, each as a ``shift`` of the estimate. It has a ``plot()``.
    by_registry : pandas.DataFrame or None
        With several registries, as `DoubleMLECT.by_registry` gives it.
    outcomes, negative_controls : dict or None
        By name, their entries of ``results.json``. ``outcomes.results`` has each further outcome's own `Results`.
    published : object or None
        Against a published study: the trial's ``ess``, the ``balance``, the covariates ``not_reported``, and any
        ``rebuilt`` patients.
    all_follow_up : object or None
        For a time to event, with no horizon: the weighted ``hazard_ratio``, ``curves`` and ``medians``, the test of
        ``proportional_hazards``, and the ``median_follow_up``.
    departures : dict or None
        Those from the plan, if one was given.
    horizons : pandas.DataFrame or None
        For a time to event, the effect and both arms' means at each further ``horizon``.
    bias_analyses : list or None
        For each stated bias, its ``label`` and the corrected ``coef``, ``se``, ``lower``, ``upper`` and ``pval``.
    analysis_set : object
        Its ``table`` has a row for each patient and outcome, as ``analysis.csv`` does.
    interval : object
        The ``causes`` of the primary interval's width; the standard deviations ``between_sites`` and
        ``between_registries``; and without those the ``overturning_spread`` between sources.
    calendar_time : object or None
        With index dates: the controls' ``drift`` in a year, the ``bias`` that it implies, and the effect with the
        ``recent`` controls.
    by_shift : pandas.DataFrame
        The primary estimate as each gamma moves alone, against the ``shift`` that it makes in the unobserved mean.
    date : str
        The day of the analysis.
    written : tuple of pathlib.Path
        The files that were written.
    endpoint, plan, methods, request : object
        The kind of follow-up, the settings, and the record of what was run, for the package's own use.
    """

    level: float
    null: float
    effects: dict[str, Effect]
    by_visit: DrawnTable
    calibration: Calibration
    sensitivity: dict[str, Sensitivity]
    notices: list[Notice]
    diagnostics: Diagnostics
    data: DataSummary
    learners: dict[str, LearnerSummary]
    config: dict[str, Any]
    seed: int | None
    versions: dict[str, str]
    survival: SurvivalCurves | None = None
    borrowing: Borrowing | None = None
    subgroups: DrawnTable | None = None
    missing_covariates: MissingCovariates | None = None
    competing_events: CompetingEvents | None = None
    population: TargetPopulation | None = field(default=None, kw_only=True)
    published: PublishedComparison | None = field(default=None, kw_only=True)
    all_follow_up: AllFollowUp | None = field(default=None, kw_only=True)
    departures: Departures | None = field(default=None, kw_only=True)
    supportive: DrawnTable | None = field(default=None, kw_only=True)
    bias_benchmarks: DrawnTable = field(kw_only=True)
    by_registry: DrawnTable | None = field(default=None, kw_only=True)
    outcomes: Outcomes | None = field(default=None, kw_only=True)
    negative_controls: dict[str, NegativeControl] | None = field(default=None, kw_only=True)
    horizons: pd.DataFrame | None = field(default=None, kw_only=True)
    bias_analyses: list[BiasAnalysis] | None = field(default=None, kw_only=True)
    analysis_set: AnalysisSet = field(kw_only=True)
    interval: IntervalWidth = field(kw_only=True)
    calendar_time: CalendarTime | None = field(default=None, kw_only=True)
    by_shift: pd.DataFrame = field(kw_only=True)
    date: str = field(kw_only=True)
    endpoint: Endpoint = field(kw_only=True)
    plan: Plan = field(kw_only=True)
    methods: Methods = field(kw_only=True)
    request: Request = field(kw_only=True)
    written: tuple[Path, ...] = field(default=(), kw_only=True)

    @property
    def statuses(self) -> dict[str, dict[str, int]]:
        """How many of each group completed and dropped out, or had each other final status."""
        return self.data.statuses

    @property
    def conclusion(self) -> str:
        """The estimate and its tipping points, in plain words. Among several outcomes, it allows for their number."""
        tilted = self.sensitivity["tilting"].tipping.conclusion
        text = next(iter(self.outcomes.values()))["conclusion"] if self.outcomes else tilted
        primary = self.effects["primary"]
        return with_delta(text, self.sensitivity, self.endpoint, primary.upper - primary.lower)

    def to_frame(self) -> pd.DataFrame:
        """Return the effect under each score, one a row."""
        return pd.DataFrame.from_dict({name: effect.numbers for name, effect in self.effects.items()}, orient="index")

    def to_dict(self) -> dict[str, object]:
        """Return the contents of ``results.json``, as `load_results` gives them."""
        contents: dict[str, object] = {"format_version": FORMAT_VERSION, "conclusion": self.conclusion}
        for key in (*self.methods.analyses, "notices", "config", "seed", "date", "versions"):
            contents |= stored_entries(key, getattr(self, key))
        return {key: plain(value) for key, value in contents.items()}

    def __repr__(self) -> str:
        return f"{self.to_frame()}\n{self.conclusion}"

    def _repr_html_(self) -> str:
        """Return the conclusion, the warnings and the main tables as HTML, for a notebook."""
        return html_sections(
            {
                "Conclusion": self.conclusion,
                "Warnings": [notice.message for notice in self.notices if notice.level == "warning"],
                "Effect": self.to_frame(),
                "Patients": self.data.counts,
                "Tipping points": self.sensitivity["tilting"].tipping.to_frame().query("criterion == 'significance'"),
            }
        )


def csv_files(results: Results) -> dict[str, str]:
    """Return the text of each table that has a file of its own, by the file's name."""
    files: dict[str, str] = {}
    for key in results.methods.analyses:
        result = getattr(results, key)
        if key == "sensitivity":
            files |= grid_files(results.sensitivity, results.request)
        elif hasattr(result, "files") and callable(result.files):
            files |= result.files()
    return files
