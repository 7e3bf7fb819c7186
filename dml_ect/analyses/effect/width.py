"""What the primary interval allows for, and how much of its width each cause makes."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from ...estimation.endpoints import endpoint_of
from ...estimation.inference.allowances import Allowances
from ...estimation.inference.estimates import normal_quantile
from ...estimation.scores.scored import Scored


@dataclass(frozen=True)
class IntervalWidth:
    """The causes of the primary interval's width.

    Attributes
    ----------
    causes : pandas.DataFrame
        A row for the "patients", and for any of "sites", "registries", "extrapolation", "drift" and "few events" that
        apply: the interval's ``lower`` and ``upper`` end with that cause and those before it, the ``width`` that it
        adds, and its ``share`` of the whole width.
    sites : dict
        Each group's number of sites, if they are named.
    between_sites, between_registries : float
        The standard deviations between them, in the outcome's units; NaN if the data do not show one.
    residual_sd : float
        The standard deviation between patients, given the covariates.
    overturning_spread : float
        If the data show neither: the standard deviation between sources at which the result would stop being
        significant. It is NaN if the result is not significant, or borrows nothing.
    """

    causes: pd.DataFrame
    sites: dict[str, int]
    between_sites: float
    between_registries: float
    residual_sd: float
    overturning_spread: float

    @property
    def shows_spread(self) -> bool:
        """Whether the data show how far sites or registries differ."""
        return bool(np.isfinite([self.between_sites, self.between_registries]).any())


def _steps(scored: Scored) -> dict[str, Allowances]:
    """Return, for each cause that applies, the allowances for it and for all the causes before it."""
    primary, drift = scored.beyond_noise, scored.beyond_noise.for_drift(scored.score)
    steps = {"patients": Allowances()}
    if primary.has_sources:
        covariances = primary.covariances(primary.share[None], primary.influence[None])
        of_sites = replace(covariances, registries=0 * covariances.registries).allowances()
        # Where sites are clusters, the standard error holds some of their variance already.
        counted = max(covariances.counted.item(), 0.0) / (np.median(scored.plain.all_se) ** 2 or np.inf)
        if primary.spread.sites.df or counted or np.any(of_sites.uncertainty):
            steps = {"patients": Allowances(widening=np.sqrt(max(1 - counted, 0.0))), "sites": of_sites}
        if primary.spread.registries.df:
            steps["registries"] = primary.for_sources
    if primary.reach:
        steps["extrapolation"] = primary.for_sources.with_bias(*primary.extrapolated)
    if drift.below:
        steps["drift"] = primary.for_controls(scored.score)
    if primary.few_events.any():
        steps["few events"] = scored.allowances
    return steps


def _overturning_spread(scored: Scored, level: float, null: float) -> float:
    """Return the tau at which the interval reaches the `null`, if the trial and the controls each differ by chance."""
    effect, critical = scored.effect(), normal_quantile(level)
    distance = abs(effect.coef[0] - null)

    def margin(tau: float) -> float:
        lower, upper = effect.allowing(Allowances(variance=2 * (scored.weight * tau) ** 2)).interval(critical)
        return float(max(lower[0] - null, null - upper[0]))

    if not scored.weight or margin(0.0) <= 0 or margin(largest := 100 * distance / scored.weight) > 0:
        return np.nan
    return float(brentq(margin, 0.0, largest, xtol=1e-10 * distance))


def interval_width(scored: Scored, level: float, null: float) -> IntervalWidth:
    """Return the width of a `scored` fit's interval at a `level`, split by its causes."""
    patients, spread = scored.fit.patients, scored.beyond_noise.spread
    ends = {
        cause: scored.plain.allowing(each).interval(normal_quantile(level)) for cause, each in _steps(scored).items()
    }
    causes = pd.DataFrame(np.array(list(ends.values()))[..., 0], list(ends), ["lower", "upper"])
    widths = (causes["upper"] - causes["lower"]).to_numpy()
    causes["width"] = np.diff(widths, prepend=0.0)
    causes["share"] = causes["width"] / (widths[-1] or np.nan)

    sites = patients.units.sites
    counts = {} if sites is None else {name: len(set(sites[rows])) for name, rows in patients.groups.modelled.items()}
    taus = [np.sqrt(each.variance) if each.df else np.nan for each in (spread.sites, spread.registries)]
    overturning = np.nan if np.isfinite(taus).any() else _overturning_spread(scored, level, null)
    learner = "ml_g0" if "control" in patients.groups.controls.modelled_arms else "ml_g1"
    residual_sd = endpoint_of(patients).residual_sd(scored.fit.comparisons["external"], learner)[0]
    return IntervalWidth(causes, counts, taus[0], taus[1], residual_sd, overturning)
