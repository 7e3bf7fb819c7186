"""Estimates over a grid of a score's parameters."""

from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ...cohort import Patients
from ...common.checks import (
    Array,
    as_list,
    check_flag,
    check_int,
    check_level,
    check_name,
    check_number,
    few,
    suggestion,
)
from ...common.notebook import html_sections
from ...common.notices import Notice
from ...common.runtime import check_jobs, derive_seed
from ...estimation.arms.terms import FEWEST_EFFECTIVE, LEAST_TILTED_SHARE
from ...estimation.crossfit import Fit
from ...estimation.endpoints import endpoint_of
from ...estimation.inference.estimates import normal_quantile
from ...estimation.inference.framework import ECTFramework, make_framework
from ...estimation.scores import Parameter
from ...estimation.scores.family import Family
from ...plots import sensitivity as plots
from ...plots.style import GivenAxes
from ..borrowing.agreement import estimated_parameters
from . import band
from .box import benchmarks_of, box_of, departures
from .calibration import Calibration, calibrate
from .refit import refit_draws
from .scale import read_parameter
from .surface import Table, grid_settings

Inference = Literal["influence", "bootstrap"]

MOST_VALUES = 201
MOST_POINTS = 250_000
MOST_DRAWS = 10_000
_MOST_MULTIPLIERS = 100_000
_MOST_ENTRIES = 125_000_000
_MOST_FRAMEWORK_ENTRIES = 200_000_000


def check_size(lengths: list[int]) -> None:
    """Refuse a grid that is too large, given how many values each of its parameters has."""
    if max(lengths) > MOST_VALUES or np.prod(lengths, dtype=float) > MOST_POINTS:
        raise ValueError(
            f"A grid of {' x '.join(map(str, lengths))} is too large: the limit is {MOST_VALUES} values for each "
            f"gamma and {MOST_POINTS:,} points in all."
        )


def check_memory(lengths: list[int], n_control: int, repetitions: int, patients: Patients, n_boot: int = 0) -> None:
    """Refuse a grid whose estimates and influences would take more than about 1 GB, with its twin under J2R.

    The first `n_control` of the axes' `lengths` are on the controls' side, and `n_boot` counts any refits.
    """
    points, per_point = int(np.prod(lengths)), 40 if patients.outcome.two_values else 10
    influences = (
        2 * int(np.prod(lengths[:n_control]) + np.prod(lengths[n_control:])) * min(len(patients), band.MOST_UNITS)
    )
    entries = repetitions * (per_point * points + influences) + 3 * n_boot * points
    if entries > _MOST_ENTRIES:
        repeated, remedy = "sample splits", "splits (n_rep)"
        if patients.covariates.gaps:
            repeated, remedy = f"imputations and {repeated}", f"n_imputations, {remedy}"
        raise ValueError(
            f"A grid of {' x '.join(map(str, lengths))} over {repetitions:,} {repeated} would hold {entries:,} "
            f"numbers; the limit is {_MOST_ENTRIES:,}. Use fewer points, {remedy} or refits."
        )


def spanning(parameter: Parameter, size: float, n_points: int = 11, span: float = 2.0) -> Array:
    """Return evenly spaced values out to `span` times `size` either way, within limits; just zero if the size is."""
    steps = (2 * np.arange(n_points) - (n_points - 1)) / max(n_points - 1, 1)
    return np.unique(np.clip(span * size * steps, *parameter.limits)) if size > 0 else np.zeros(1)


def check_axes(family: Family, given: Mapping[str, object]) -> list[Array]:
    """Return an axis for each parameter; one that is not given is zero."""
    for name in given:
        if name not in family.names:
            raise ValueError(f"The {family.title} score has no {name}. {suggestion(name, family.names)}")
    lists = [as_list(given.get(name, 0.0)) for name in family.names]
    check_size([len(values) for values in lists])
    axes = []
    for parameter, values in zip(family.parameters, lists, strict=True):
        if not values:
            raise ValueError(f"{parameter.name} needs at least one value.")
        axes.append(np.array([check_number(parameter.name, value) for value in values]))
        low, high = parameter.limits
        if axes[-1].min() < low or axes[-1].max() > high:
            raise ValueError(f"{parameter.name} must lie between {low:g} and {high:g}; got {few(values)}.")
    return axes


class SensitivityGrid:
    """The effect at every combination of some parameter values, made by `DoubleMLECT.sensitivity_grid`.

    Attributes
    ----------
    score : str
        The score's name, such as "tilting", or the class of a score of your own.
    axes : dict of ndarray
        The values of each of its parameters.
    n_failed : int
        Bootstrap refits that failed and were left out.
    notices : list of Notice
        Unreliable points and failed refits.
    """

    def __init__(
        self,
        fit: Fit,
        family: Family,
        axes: list[Array],
        calibration: Calibration | None,
        inference: Inference,
        n_boot: int,
        n_jobs: int | None,
        seed: int | None,
    ) -> None:
        check_name("inference", inference, get_args(Inference))
        refits = check_int("n_boot", n_boot, 2, MOST_DRAWS) * (inference == "bootstrap")
        check_memory([len(values) for values in axes], family.n_control, len(fit.repetitions), fit.patients, refits)
        self.score, self._family = family.key, family
        self.axes = dict(zip(family.names, axes, strict=True))
        self._fit, self._axes, self._calibration, self._seed = fit, axes, calibration, derive_seed(seed, "grid")
        n_units = fit.patients.n_units
        table = Table(fit, family, grid_settings(family, axes), band.grouper(n_units, self._seed), "Grid")
        self._surface = table.surface()
        self._estimates = self._surface.estimates
        self._parts, self._inference = table.parts, inference
        self.notices: list[Notice] = []
        self.n_failed = 0
        if inference == "bootstrap":
            draws, self.notices = refit_draws(fit, family, axes, n_boot, check_jobs("n_jobs", n_jobs), self._seed)
            self._estimates = self._estimates.with_errors(draws.std(axis=0, ddof=1), self._surface.allowances)
            self._parts = [(np.zeros((1, len(draws))), (draws - draws.mean(axis=0)).T)]
            self.n_failed = n_boot - len(draws)
        unreliable = int(np.sum(~self._surface.reliable))
        if unreliable:
            fewest = self._surface.ess[~self._surface.reliable].min()
            causes = ["a mean is impossible"]
            if any(each.tilts for each in departures(family)):
                causes.insert(0, "the completers do not bear out the tilt")
            if fewest < max(FEWEST_EFFECTIVE, LEAST_TILTED_SHARE * fit.patients.outcome.completed.sum()):
                causes.insert(
                    0, f"a few patients carry most of the weight (effective sample size down to {fewest:.1f})"
                )
            cause = ", or ".join(causes)
            message = (
                f"At {unreliable:,} of the {len(self):,} points of the {family.title.replace(' ', '-')} grid {cause}. "
                "They are flagged as unreliable."
            )
            self.notices.append(Notice("unreliable_points", message))

    def __len__(self) -> int:
        return len(self._surface.points)

    def __repr__(self) -> str:
        return f"SensitivityGrid ({self.score})\n{self.to_frame()}"

    def _repr_html_(self) -> str:
        """Return the grid and its notices as HTML, for a notebook."""
        notes = [notice.message for notice in self.notices]
        return html_sections({f"Sensitivity grid: {self._family.title}": self.to_frame(), "Notes": notes})

    @property
    def calibration(self) -> Calibration:
        """The calibration that the plots show."""
        return self._calibration or calibrate(self._fit)

    def to_frame(self, level: float = 0.95, null: float = 0.0) -> pd.DataFrame:
        """Return one row a point.

        Parameters
        ----------
        level : float, default 0.95
            The level of the pointwise intervals.
        null : float, default 0
            The effect that the p-values test.

        Returns
        -------
        pandas.DataFrame
            The parameters, ``coef``, ``se``, ``lower``, ``upper``, ``pval``, the effective sample size ``ess``, and
            ``reliable``.
        """
        points = pd.DataFrame(self._surface.points, columns=list(self.axes))
        table = points.join(self._estimates.to_frame(level, check_number("null", null)))
        return table.assign(ess=self._surface.ess, reliable=self._surface.reliable)

    def confint(self, joint: bool = False, level: float = 0.95, n_rep_boot: int = 1000) -> pd.DataFrame:
        """Return intervals in the order of `to_frame`.

        Parameters
        ----------
        joint : bool, default False
            Whether to give a band that holds at every reliable point at once.
        level : float, default 0.95
            The confidence level.
        n_rep_boot : int, default 1000
            Multiplier draws behind the band. With bootstrap inference they have the refits' covariance.

        Returns
        -------
        pandas.DataFrame
            The lower and upper ends, labelled as in DoubleML.
        """
        critical: Any = normal_quantile(level)
        if check_flag("joint", joint):
            draws, reliable = check_int("n_rep_boot", n_rep_boot, 1, _MOST_MULTIPLIERS), self._surface.reliable
            largest = band.largest_errors(self._parts, reliable if reliable.any() else ~reliable, draws, self._seed + 1)
            critical = np.maximum(np.quantile(largest, level, axis=1), critical)
        tail = (1 - check_level(level)) * 50
        return pd.DataFrame(
            np.column_stack(self._estimates.interval(critical)), columns=[f"{tail:.1f} %", f"{100 - tail:.1f} %"]
        )

    @cached_property
    def framework(self) -> ECTFramework:
        """The grid as a `doubleml.DoubleMLFramework`, built on first use, with influence-function errors."""
        if self._inference == "bootstrap":
            raise ValueError("A framework holds influence functions, not refits. Use inference='influence'.")
        entries = len(self) * len(self._fit.patients) * self._fit.pooling.n_splits
        if entries > _MOST_FRAMEWORK_ENTRIES:
            raise ValueError(
                f"This grid's framework would hold {entries:,} numbers; the limit is {_MOST_FRAMEWORK_ENTRIES:,}. "
                "Use fewer points, or confint(joint=True), which needs no framework."
            )
        table = Table(self._fit, self._family, grid_settings(self._family, self._axes), np.asarray)
        surface = table.surface()
        influence = [(trial - control[:, None]).reshape(len(self), -1) for trial, control in table.parts]
        names = [", ".join(f"{n}={v:.6g}" for n, v in zip(self.axes, point, strict=False)) for point in surface.points]
        return make_framework(surface.estimates, np.stack(influence, axis=1), names, self._seed)

    def _view(self, level: float, null: float) -> plots.GridView:
        """Return the grid as the plain tables that its plots take."""
        calibration = self.calibration if departures(self._family) else None
        box, endpoint = box_of(self._fit, self._family, calibration), endpoint_of(self._fit.patients)
        meanings = {each.name: each.meaning for each in self._family.parameters}
        built_in, words = departures(self._family), endpoint.words
        return plots.GridView(
            self.to_frame(level),
            meanings | {each.name: each.meaning.replace("dropouts", words.dropouts) for each in built_in},
            dict(zip(self.axes, box, strict=True)),
            "Plausible" if calibration is None else "Calibrated",
            benchmarks_of(self._family, box, calibration).rename(index=self._fit.patients.names.label),
            level,
            null,
            words.effect_axis,
            {
                each.name: partial(read_parameter, self._fit, each, key)
                for each in built_in
                for key in endpoint.readings
            },
            estimated_parameters(self._fit, self._family, level),
        )

    def plot(self, level: float = 0.95, null: float = 0.0, *, ax: GivenAxes = None) -> Figure:
        """Draw the paper's grid figure: estimates, the non-significant region, and the calibrated box.

        A grid along a single parameter is drawn as its curve.

        Parameters
        ----------
        level, null : float
            As in `to_frame`.
        ax : matplotlib.axes.Axes, optional
            Where to draw. A figure with several panels needs a list with one for each.

        Returns
        -------
        matplotlib.figure.Figure
        """
        view = self._view(level, null)
        return plots.panels(view, ax) if len(view.varying) > 1 else self.plot_curves(level, null, ax=ax)

    def plot_contour(
        self,
        x: str | None = None,
        y: str | None = None,
        at: float = 0.0,
        level: float = 0.95,
        null: float = 0.0,
        *,
        ax: GivenAxes = None,
    ) -> Figure:
        """Draw contours of the estimate over two parameters, with the tipping line and the covariates' benchmarks.

        Parameters
        ----------
        x, y : str, optional
            The two parameters. By default the first two that vary.
        at : float, default 0
            Any other parameter is held at its grid value nearest to this.
        level, null : float
            As in `to_frame`.
        ax : matplotlib.axes.Axes, optional
            Where to draw. A figure with several panels needs a list with one for each.

        Returns
        -------
        matplotlib.figure.Figure
        """
        view = self._view(level, null)
        if len(view.varying) < 2:
            raise ValueError("A contour plot needs two parameters with more than one value each. Use plot_curves().")
        x = x or next(name for name in view.varying if name != y)
        y = y or next(name for name in view.varying if name != x)
        check_name("parameter for x", x, view.varying)
        check_name("parameter for y", y, [name for name in view.varying if name != x])
        return plots.contours(view, x, y, check_number("at", at), ax)

    def plot_curves(self, level: float = 0.95, null: float = 0.0, *, ax: GivenAxes = None) -> Figure:
        """Draw the estimate along each parameter, the others nearest zero, with pointwise and simultaneous bands.

        Parameters
        ----------
        level, null : float
            As in `to_frame`.
        ax : matplotlib.axes.Axes, optional
            Where to draw. A figure with several panels needs a list with one for each.

        Returns
        -------
        matplotlib.figure.Figure
        """
        view = self._view(level, null)
        view.table[["band_lower", "band_upper"]] = self.confint(True, level).to_numpy()
        return plots.curves(view, ax)
