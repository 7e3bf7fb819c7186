"""Chance differences between sites and between registries, as random effects. See docs/intervals.md.

Everything here works on two arrays with an entry for each row. A row's `share` is how far an estimate moves when its
outcome rises by 1, which is negative for a control. Its `influence` is about its share times its residual.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from ...cohort.groups import MANY_SITES, Groups, Units
from ...common.checks import Array
from .allowances import Allowances

ENOUGH_SITES = 30  # effective ones, in each group


class Component(NamedTuple):
    """The variance ``tau ** 2`` between some sites or registries, with its degrees of freedom; 0 if it is unknown.

    `noise` is the typical sampling variance of one site's, or registry's, mean.
    """

    variance: float = 0.0
    df: float = 0.0
    noise: float = 0.0

    def uncertainty(self, added: Array) -> Array:
        """Return the term of Satterthwaite's formula for a variance that is `added` in proportion to ``tau ** 2``.

        It is that of the mean square ``tau ** 2 + noise``, less what the noise alone would give.
        """
        return added**2 * (1 + 2 * self.noise / self.variance) / self.df if self.variance else 0 * added


def between(means: Array, variances: Array, strata: Array) -> Component:
    """Return the REML estimate of the variance between some `means`, which have these sampling `variances`.

    Each of the `strata` has an overall mean of its own.
    """
    strata = np.unique(strata, return_inverse=True)[1]
    if len(means) <= len(set(strata)):
        return Component()

    def sums(values: Array) -> Array:
        return np.bincount(strata, values)

    def deviance(tau: float) -> float:
        weights = 1 / (variances + tau**2)
        deviations = means - (sums(weights * means) / sums(weights))[strata]
        return float(weights @ deviations**2 - np.log(weights).sum() + np.log(sums(weights)).sum())

    largest = float(np.ptp(means))
    tau = minimize_scalar(deviance, bounds=(0, largest), options={"xatol": 1e-9 * largest}).x if largest else 0.0
    tau = tau if deviance(tau) < deviance(0.0) - 1e-9 else 0.0
    # The degrees of freedom are tr(P) ** 2 / tr(P @ P) for REML's projection P: the count less 1, if all are alike.
    weights = (variances.min() + tau**2) / (variances + tau**2)
    first, second, third = (sums(weights**power) for power in (1, 2, 3))
    trace, of_square = np.sum(first - second / first), np.sum(second - 2 * third / first + (second / first) ** 2)
    df = max(float(trace**2 / of_square), 1.0) if of_square > 1e-12 else 1.0
    mean_square = (len(means) - len(first)) * (variances.min() + tau**2) / max(trace, 1e-12)
    return Component(float(tau**2), df, max(float(mean_square - tau**2), 0.0))


def _totals(values: Array, labels: Array) -> Array:
    """Return the totals of each row of `values` within the `labels`."""
    return np.array([np.bincount(labels, row) for row in values])


def _mean_residuals(share: Array, influence: Array, cells: Array) -> tuple[Array, Array, float]:
    """Return the mean residual in each of the `cells`, numbered from 0, and the sum of its patients' squared shares.

    The third value is the patients' variance within cells. It is 0 if no cell has two patients.
    """
    total, squares, cubes = (np.bincount(cells, share**power) for power in (1, 2, 3))
    means = np.bincount(cells, influence) / total
    left = np.sum(squares - 2 * cubes / total + (squares / total) ** 2)  # what the means leave of the sum of squares
    scatter = np.sum((influence - share * means[cells]) ** 2)
    return means, squares / total**2, float(scatter / left) if left > 1e-9 * squares.sum() else 0.0


class _Source(NamedTuple):
    """The share, influence and site of each patient who counts in one group, or one registry."""

    share: Array
    influence: Array
    sites: Array

    @classmethod
    def of(cls, units: Units, rows: Array, share: Array, influence: Array) -> "_Source":
        """Return the source of those `rows` that have a `share`. One patient's rows are added up."""
        rows = np.flatnonzero(rows & (share != 0))
        patients = rows if units.persons is None else units.persons[rows]
        _, first, whose = np.unique(patients, return_index=True, return_inverse=True)
        sites = np.zeros(len(first), dtype=int) if units.sites is None else units.sites[rows[first]]
        return cls(
            np.bincount(whose, share[rows]),
            np.bincount(whose, influence[rows]),
            np.unique(sites, return_inverse=True)[1],
        )


def _between_sites(sources: list[_Source]) -> Component:
    """Return the variance between sites, from the spread of the sites' mean residuals within each of the `sources`."""
    by_site = []
    for number, source in enumerate(sources):
        means, squares, within = _mean_residuals(*source)
        if within > 0:
            by_site.append([means, within * squares, np.full(len(means), number)])
    return between(*np.hstack(by_site)) if by_site else Component()


def _between_registries(registries: list[_Source], sites: Component) -> Component:
    """Return the variance between the `registries`, beyond what their patients and their `sites` explain."""
    if len(registries) < 2:
        return Component()
    share, influence = (np.concatenate([each[field] for each in registries]) for field in (0, 1))
    cells = np.repeat(np.arange(len(registries)), [len(each.share) for each in registries])
    means, squares, within = _mean_residuals(share, influence, cells)
    by_site = np.array([np.sum(np.bincount(each.sites, each.share / each.share.sum()) ** 2) for each in registries])
    variances = within * squares + sites.variance * (by_site - squares)
    return between(means, variances, np.zeros(len(means))) if within > 0 else Component()


@dataclass(frozen=True)
class Spread:
    """How far the `sites` and the `registries` differ by chance."""

    sites: Component = Component()
    registries: Component = Component()

    @classmethod
    def of(cls, groups: Groups, units: Units, share: Array, influence: Array) -> "Spread":
        """Return the spread between sites and registries, estimated from each row's `share` and `influence`."""
        counted = {name: rows for name, rows in groups.sources.items() if np.any(share[rows])}
        sources = {name: _Source.of(units, rows, share, influence) for name, rows in counted.items()}
        sites = _between_sites(list(sources.values()))
        return cls(sites, _between_registries([each for name, each in sources.items() if name not in groups], sites))


@dataclass(frozen=True)
class Covariances:
    """What sites and registries do to some estimates. Each array has a row and a column for each estimate.

    Attributes
    ----------
    sites, registries : ndarray
        What their random effects add to the covariance of independent patients.
    robust : ndarray
        What it gains if the influences are summed within sites. That also holds an effect that varies by site.
    counted : ndarray
        What the standard errors hold of that already, from the sites that are clusters.
    spread : Spread
        The variances behind the first two.
    fewest : float
        The effective number of sites in the group that has fewest.
    """

    sites: Array
    registries: Array
    robust: Array
    counted: Array
    spread: Spread
    fewest: float

    @classmethod
    def of(cls, groups: Groups, units: Units, spread: Spread, share: Array, influence: Array) -> "Covariances":
        """Return the covariances of the estimates that have a row each in `share` and in `influence`."""
        patients = np.arange(share.shape[1]) if units.persons is None else units.persons
        sites = patients if units.sites is None else units.sites

        def gain(values: Array, labels: Array) -> Array:
            summed, apart = _totals(values, labels), _totals(values, patients)
            return summed @ summed.T - apart @ apart.T

        # The trial, with any controls of its own, is one more source.
        source = sum(number * rows for number, rows in enumerate(groups.registries.values(), 1)) + 0 * patients
        by_source = _totals(share, source)
        # What a registry's sites have in common is no difference between sites.
        means = np.divide(_totals(influence, source), by_source, out=0 * by_source, where=np.abs(by_source) > 1e-9)
        within_sources = influence - share * (source > 0) * means[:, source]
        fewest = min(units.effective_sites(rows) for rows in groups.values())
        return cls(
            spread.sites.variance * gain(share, sites),
            spread.registries.variance * by_source @ by_source.T,
            gain(within_sources, sites),
            gain(influence, patients if units.clusters is None else units.clusters),
            spread,
            fewest,
        )

    def allowances(self, points: Array | None = None) -> Allowances:
        """Return the allowances of the estimates, or of the combinations of them in the rows of `points`."""
        points = np.eye(len(self.sites)) if points is None else points
        sites, registries, robust, counted = (
            np.einsum("pk,kl,pl->p", points, each, points)
            for each in (self.sites, self.registries, self.robust, self.counted)
        )
        excess = np.maximum(robust - sites, 0.0)
        robust_df = max(self.fewest - 1, 1.0)
        of_sites = self.spread.sites.uncertainty(np.maximum(sites, 0.0)) + excess**2 / robust_df
        parts = (sites, self.spread.sites.df), (registries, self.spread.registries.df), (excess, robust_df)
        return Allowances(
            variance=self._needed * np.maximum(sites + excess - counted, 0.0) + registries,
            uncertainty=self._needed * of_sites + self.spread.registries.uncertainty(registries),
            least_df=min((df for part, df in parts if np.any(part > 0)), default=1.0),
        )

    @property
    def _needed(self) -> float:
        """How much the sites' random effects count. With enough sites, the cluster-robust variance needs no help."""
        return float(np.clip((ENOUGH_SITES - self.fewest) / (ENOUGH_SITES - MANY_SITES), 0.0, 1.0))

    def added(self) -> Array:
        """Return what the random effects add to the covariance in the standard errors, in no direction negative."""
        values, vectors = np.linalg.eigh(self.sites - self.counted)
        return self.registries + self._needed * vectors * np.maximum(values, 0.0) @ vectors.T
