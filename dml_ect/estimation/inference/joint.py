"""Several estimates at once: a test that they agree, and p-values adjusted for multiplicity."""

from typing import Literal, get_args

import numpy as np
from scipy.special import ndtri
from scipy.stats import chi2, f

from ...common.checks import Array
from .estimates import Estimates

Multiplicity = Literal["hierarchical", "holm", "romano-wolf", "none"]
Better = Literal["higher", "lower"]
_DRAWS = 200_000


def check_better(name: str, given: object) -> None:
    """Refuse the setting `name` unless the `given` direction is "higher" or "lower"."""
    if given not in get_args(Better):
        raise ValueError(f"{name} must be higher or lower; got {given!r}.")


def wald_pval(estimates: Estimates, influence: Array, contrasts: Array, added: float | Array = 0.0) -> float:
    """Return the p-value of Wald's test that some `contrasts` of the estimates are all 0.

    The `influence`, shaped (estimate, split, unit), gives their correlations. A further covariance may be `added`.
    """
    if not len(contrasts) or not (estimates.se > 0).all():
        return np.nan
    products = np.einsum("gri,hri->gh", influence, influence)
    scale = estimates.se / np.sqrt(np.where(np.diag(products) > 0, np.diag(products), np.inf))
    covariance = products * np.outer(scale, scale)
    np.fill_diagonal(covariance, estimates.se**2)
    gaps, gap_covariance = contrasts @ estimates.coef, contrasts @ (covariance + added) @ contrasts.T
    statistic, rank = gaps @ np.linalg.pinv(gap_covariance) @ gaps, np.linalg.matrix_rank(gap_covariance)
    return float(
        chi2.sf(statistic, rank) if estimates.df is None else f.sf(statistic / rank, rank, estimates.df.mean())
    )


def adjusted(pvals: Array, method: Multiplicity, correlation: Array, seed: int, benefits: Array | None = None) -> Array:
    """Return the smallest familywise level at which each hypothesis is rejected.

    A hierarchy has the order given, and goes on only past the estimates that are known to be `benefits`.
    """
    if method == "none":
        return pvals
    if method == "hierarchical":
        reached = True if benefits is None else np.r_[True, np.logical_and.accumulate(benefits)[:-1]]
        return np.where(reached, np.maximum.accumulate(pvals), 1.0)
    order, adjusted = np.argsort(pvals, kind="stable"), np.empty(len(pvals))
    steps = np.minimum(pvals[order] * np.arange(len(pvals), 0, -1), 1.0)
    if method == "romano-wolf":
        draws = np.random.default_rng(seed).multivariate_normal(np.zeros(len(pvals)), correlation, _DRAWS, "ignore")
        largest = np.maximum.accumulate(np.abs(draws[:, order[::-1]]), axis=1)[:, ::-1]  # of those not yet rejected
        counts = np.sum(largest >= -ndtri(pvals[order] / 2), axis=0)
        steps = np.where(counts >= 100, np.clip(counts / _DRAWS, pvals[order], steps), steps)  # too few say nothing
    adjusted[order] = np.maximum.accumulate(steps)
    return adjusted
