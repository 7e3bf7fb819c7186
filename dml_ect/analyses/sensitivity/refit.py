"""The paper's nonparametric bootstrap, in which one refit serves the whole grid."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from ...common.checks import Array
from ...common.notices import Notice
from ...common.runtime import derive_seed, parallel_map
from ...estimation.crossfit import Fit, resample
from ...estimation.scores.family import Family
from .surface import Table, grid_settings


def _draw(fit: Fit, family: Family, axes: Sequence[Array], seed: int) -> Array | str:
    """Return the grid's estimates refitted on one bootstrap sample, or the reason why that sample failed."""
    try:
        return Table(resample(fit, seed), family, grid_settings(family, axes)).surface().estimates.coef
    except (ValueError, ArithmeticError) as error:
        return str(error)


def refit_draws(
    fit: Fit, family: Family, axes: Sequence[Array], n_boot: int, n_jobs: int | None, seed: int
) -> tuple[Array, list[Notice]]:
    """Return the estimates of the draws that worked, shaped (draw, point), and a notice of any that failed."""
    fit.check_refittable("The bootstrap")
    if fit.plan.imputing.supplied:
        raise ValueError("The bootstrap imputes each resample afresh, but the completed tables came from outside.")
    tasks = [(fit, family, axes, derive_seed(seed, draw)) for draw in range(n_boot)]
    results = list(parallel_map(_draw, tasks, n_jobs, "Bootstrap"))
    draws = [result for result in results if not isinstance(result, str)]
    failures = Counter(result for result in results if isinstance(result, str))
    if not failures:
        return np.array(draws), []
    message = f"{failures.total()} of {n_boot} bootstrap draws failed, for example: {failures.most_common(1)[0][0]}"
    if len(draws) < max(2, n_boot / 2):
        raise ValueError(message)
    return np.array(draws), [Notice("failed_draws", message, "warning" if len(draws) < 0.9 * n_boot else "note")]
