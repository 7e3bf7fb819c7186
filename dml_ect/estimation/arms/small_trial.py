"""Balancing the covariates themselves, in a trial too small for its participation model to do that."""

from typing import NamedTuple

import numpy as np

from ...common.checks import Array
from ..inference.pooling import smallness
from ..nuisances.base import HeldOut
from .exact import Regression


class Balanced(NamedTuple):
    """Every patient's standardised covariates `x`, and the `share` of their imbalance that is to be removed."""

    x: Array
    share: float

    @classmethod
    def of(cls, nuisances: HeldOut) -> "Balanced | None":
        """Return the covariates to balance if a small trial's weights come from a shrunk model, and otherwise None."""
        share, covariates = smallness(int(nuisances.treated.sum())), nuisances.searchable("control")
        if not share or covariates is None or not covariates.shrunk or nuisances.baseline is not None:
            return None
        if "balanced" not in nuisances.cache:
            x = covariates.x
            x = x[:, np.ptp(x, axis=0) > 0]
            nuisances.cache["balanced"] = (x - x.mean(axis=0)) / x.std(axis=0)
        return cls(nuisances.cache["balanced"], share)


def balance_covariates(gap: Array, regression: Regression, covariates: Balanced) -> tuple[Array, Array]:
    """Return the further weights of the patients who were seen, and those weights times their residuals.

    `gap` is, for each patient, their weight in the target less their mass. The weights are those of a ridge regression
    of the residuals on the covariates, whose penalty is slight unless the covariates are many for the patients. They
    add up to 0.
    """
    x = covariates.x - covariates.x[regression.seen].mean(axis=0)
    seen, count = x[regression.seen], x.shape[1]
    further = (
        covariates.share * np.linalg.solve(seen.T @ seen + count**2 / len(seen) * np.eye(count), (gap @ x).T).T @ seen.T
    )
    residuals = np.atleast_2d(regression.outcome) - np.atleast_2d(regression.prediction)[:, regression.seen]
    return further, further * (residuals - residuals.mean(axis=1, keepdims=True))
