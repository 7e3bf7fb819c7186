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
    """The choices that an analysis leaves open after the fit. `axes` holds the stated values of some parameters.

    `sources` are those that the user describes, and `plan` is the stored one that the analysis is held to. `better`
    has the direction of a benefit, where it is stated, in the primary outcome and then in each of the `outcomes`.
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
        seed: int | None = self.config["seed"]
        return seed

    @property
    def fit(self) -> Fit:
        return self.chosen.fit

    @cached_property
    def primary(self) -> Scored:
        return estimate_effect(self.fit, PrimaryScore())

    @cached_property
    def checks(self) -> Diagnostics:
        return diagnostics_of(self.primary, self.data.labels)

    @cached_property
    def calibration(self) -> Calibration:
        return calibrate(self.fit, self.request.benchmark, self.request.multiple)

    @cached_property
    def family(self) -> Family:
        return family_of(TiltingScore(), self.fit.patients.groups)

    @cached_property
    def tipping(self) -> TippingAnalysis:
        """The tipping points of the tilting score, which give the conclusion."""
        level, null = self.request.level, self.request.null
        points = tipping_points(self.fit, self.family, self.calibration, level, null, self.benchmarks)
        return with_drift(points, self.fit, self.family, level, null)

    @cached_property
    def by_shift(self) -> pd.DataFrame:
        return by_shift(self.fit, self.calibration, self.tipping, self.request.level)

    @cached_property
    def by_registry(self) -> DrawnTable | None:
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
        if not has_calendar(self.fit.patients):
            return None
        result, notices = calendar_time(self.primary, self.request.level, self.request.null)
        self.notices.extend(notices)
        return result

    @cached_property
    def all_follow_up(self) -> AllFollowUp | None:
        if self.fit.patients.outcome.survival is None:
            return None
        follow_up = all_follow_up(self.primary, self.request.level)
        self.notices.extend(imbalance_notices(follow_up))
        return follow_up

    @cached_property
    def bias_analyses(self) -> list[BiasAnalysis]:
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
