"""What every analysis of a report starts from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd

from ..cohort import Cohort
from ..common.notices import Notice
from ..estimation.crossfit import Fit
from ..estimation.fitting import against_external, estimate_effect
from ..estimation.inference.joint import Better, Multiplicity
from ..estimation.scores import PrimaryScore, TiltingScore
from ..estimation.scores.family import Family, family_of
from ..estimation.scores.scored import Scored
from .borrowing.drift import with_drift
from .comparability.calendar import CalendarTime, calendar_time, has_calendar
from .comparability.registries import by_registry, registry_notices
from .diagnostics import Diagnostics, diagnostics_of
from .drawn import DrawnTable
from .effect.follow_up import AllFollowUp, all_follow_up, imbalance_notices
from .hidden_bias.benchmarks import Benchmark, from_negative_control, from_registries, from_the_fit
from .hidden_bias.stated import BiasAnalysis, bias_analysis
from .outcomes.other_outcome import OtherOutcome
from .sensitivity import Calibration, TippingAnalysis
from .sensitivity.calibration import benchmark_group, calibrate
from .sensitivity.grid import Inference
from .sensitivity.shifts import by_shift
from .sensitivity.tipping import tipping_points


@dataclass(frozen=True)
class Request:
    """The choices that an analysis leaves open after the fit.

    Attributes
    ----------
    level, null : float
        The confidence level, and the effect that is tested.
    axes : mapping
        The values that are stated for some parameters of the sensitivity grid.
    landmarks, horizons : sequence of float
        The times at which survival is tabulated, and the further horizons of a time to event.
    subgroups : mapping
        Each covariate that makes subgroups, with any points at which it is cut.
    n_points, span : int and float
        How many values any other axis has, and how many times the calibrated size it reaches.
    benchmark, multiple : list of str and float
        The covariates that calibrate the gammas, and how many times as strong the outcome is taken to be.
    inference, n_boot : str and int
        Where the grid's standard errors come from, and the number of bootstrap samples if they are refitted.
    shift_imputed : mapping or None
        For each covariate whose imputed values are shifted, the sources in which they are.
    n_jobs : int
        The number of workers.
    outcomes, negative_controls : tuple of str
        The names of the further outcomes, and of the negative controls.
    multiplicity : str
        How the p-values allow for the number of outcomes.
    better : tuple
        The direction of a benefit, or None, in the primary outcome and then in each of the `outcomes`.
    sources : tuple of str
        The sources of patients that the user describes.
    plan : mapping or None
        The stored plan that the analysis is held to.
    bias : tuple of mapping
        The stated biases, as the config has them.
    """

    level: float
    null: float
    axes: Mapping[str, list[float]]
    landmarks: list[float]
    subgroups: Mapping[str, list[float]]
    n_points: int
    span: float
    benchmark: list[str]
    multiple: float
    inference: Inference
    n_boot: int
    shift_imputed: Mapping[str, list[str]] | None
    n_jobs: int
    outcomes: tuple[str, ...] = ()
    negative_controls: tuple[str, ...] = ()
    multiplicity: Multiplicity = "holm"
    better: tuple[Better | None, ...] = (None,)
    sources: tuple[str, ...] = ()
    plan: Mapping[str, Any] | None = None
    horizons: tuple[float, ...] = ()
    bias: tuple[Mapping[str, Any], ...] = ()


@dataclass(frozen=True)
class Run:
    """One analysis while it runs: its `data`, its fit under the `chosen` score, and the results that steps share.

    Each step adds to the `notices`. `config` has the settings as they are to be recorded. `horizons` has the same
    time to event, fitted up to each further horizon.
    """

    data: Cohort
    chosen: Scored
    request: Request
    config: dict[str, Any]
    notices: list[Notice] = field(default_factory=list)
    outcomes: Sequence[OtherOutcome] = ()
    negative_controls: Sequence[OtherOutcome] = ()
    horizons: Sequence[OtherOutcome] = ()

    @property
    def seed(self) -> int | None:
        """The root from which every seed of the analysis derives."""
        seed: int | None = self.config["seed"]
        return seed

    @property
    def fit(self) -> Fit:
        """The cross-fitted nuisances, which all scores share."""
        return self.chosen.fit

    @cached_property
    def primary(self) -> Scored:
        """The effect under the primary score, whichever score was chosen."""
        return estimate_effect(self.fit, PrimaryScore())

    @cached_property
    def checks(self) -> Diagnostics:
        """The checks of the primary analysis: balance, overlap, weights and the models' accuracy."""
        return diagnostics_of(self.primary, self.data.labels)

    @cached_property
    def calibration(self) -> Calibration:
        """The size of each gamma that matches the benchmark covariates."""
        return calibrate(self.fit, self.request.benchmark, self.request.multiple)

    @cached_property
    def family(self) -> Family:
        """The tilting score over all values of its parameters, as this kind of controls allows it."""
        return family_of(TiltingScore(), self.fit.patients.groups)

    @cached_property
    def tipping(self) -> TippingAnalysis:
        """The tipping points of the tilting score, which give the conclusion."""
        level, null = self.request.level, self.request.null
        points = tipping_points(self.fit, self.family, self.calibration, level, null, self.benchmarks)
        return with_drift(points, self.fit, self.family, level, null)

    @cached_property
    def by_shift(self) -> pd.DataFrame:
        """The effect at several values of each gamma alone, with the shift that each makes in the outcome."""
        return by_shift(self.fit, self.calibration, self.tipping, self.request.level)

    @cached_property
    def by_registry(self) -> DrawnTable | None:
        """The effect against each registry alone. It is None with one registry, or if a refit fails."""
        if not self.fit.patients.groups.registries:
            return None
        try:
            table = by_registry(self.primary, self.request.level, self.request.null)
        except ValueError as error:
            self.notices.append(Notice("by_registry", f"The registries are not compared. {error}", "warning"))
            return None
        self.notices.extend(registry_notices(table, self.request.level))
        return table

    @cached_property
    def calendar_time(self) -> CalendarTime | None:
        """The controls' drift over the index dates, and what it does to the effect. It is None without dates."""
        if not has_calendar(self.fit.patients):
            return None
        result, notices = calendar_time(self.primary, self.request.level, self.request.null)
        self.notices.extend(notices)
        return result

    @cached_property
    def all_follow_up(self) -> AllFollowUp | None:
        """The hazard ratio and other summaries of all follow-up. It is None unless the outcome is a time."""
        if self.fit.patients.outcome.survival is None:
            return None
        follow_up = all_follow_up(self.primary, self.request.level)
        self.notices.extend(imbalance_notices(follow_up))
        return follow_up

    @cached_property
    def bias_analyses(self) -> list[BiasAnalysis]:
        """The effect corrected for each bias that the user states, in their order."""
        return [bias_analysis(self.primary, each, self.request.level, self.request.null) for each in self.request.bias]

    @cached_property
    def benchmarks(self) -> list[Benchmark]:
        """All that the data say about the size of hidden bias."""
        benchmarks = from_the_fit(self.primary, benchmark_group(self.fit.patients, self.request.benchmark))
        if self.by_registry is not None:
            benchmarks.append(from_registries(self.by_registry, self.primary.weight))
        if self.calendar_time is not None and self.calendar_time.bias is not None:
            phrase = "the controls’ drift over calendar time"
            benchmarks.append(Benchmark("calendar time", "index date", phrase, -self.calendar_time.bias.coef))
        for each in self.negative_controls:
            benchmarks.append(
                from_negative_control(each.name, against_external(each.scored), self.primary, each.same_scale)
            )
        return benchmarks
