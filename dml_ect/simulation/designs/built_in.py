"""The designs that come with the package."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import expit, gammaincinv, logit, ndtri
from scipy.stats import nbinom

from ...common.checks import Array
from .design import Design, SelectionDesign
from .survival import SurvivalDesign
from .visits import Law, VisitDesign


def _paper_covariates(u: Array) -> Array:
    """Return the paper's five covariates, four normal and one binary, from uniform draws `u`."""
    return np.column_stack([0.25 + ndtri(u[:, :4]), u[:, 4] < 0.5])


def _paper_features(x: Array) -> Array:
    """Return the paper's true features ``Z``, from its covariates `x`."""
    return np.column_stack([(x[:, :4] ** 2 + 2 * np.sin(x[:, :4]) - 1.5) / np.sqrt(2), x[:, 4]])


_PAPER = SelectionDesign(
    5,
    _paper_covariates,
    _paper_features,
    outcome=lambda z, treated, u: z.sum(axis=1) / (2 if treated else 3) + ndtri(u[:, 0]),
    selection_index=lambda z: 0.1 * z.sum(axis=1),
    dropout_index=lambda z: z.sum(axis=1) / 6,
    dropout=0.5,
)


def _mixed_covariates(u: Array) -> Array:
    """Return six covariates from uniform draws `u`.

    They are two correlated normals, a log-normal, an indicator, a uniform, and a normal that matters to nothing.
    """
    a, b, c, noise = ndtri(u[:, [0, 1, 2, 5]]).T
    return np.column_stack([a, 0.4 * a + 0.9 * b, np.exp(0.6 * c), u[:, 3] < 0.4, 2 * u[:, 4] - 1, noise])


def _smooth_features(x: Array) -> Array:
    """Return five true features, each of which is a function of one covariate in `x`."""
    return np.column_stack([x[:, 0], np.abs(x[:, 1]) - 0.8, np.log(x[:, 2]), x[:, 3], np.sin(2 * x[:, 4])])


def _product_features(x: Array) -> Array:
    """Return five true features, three of which are interactions of the covariates `x`."""
    step = (x[:, 2] > 1) & (x[:, 4] > 0)
    return np.column_stack([x[:, 0], x[:, 0] * x[:, 1] - 0.4, x[:, 1] * (2 * x[:, 3] - 1), x[:, 3], step])


def _mean(z: Array, treated: bool) -> Array:
    """Return each patient's mean outcome, `treated` or not, from their true features `z`."""
    return z @ [0.6, 0.5, 0.5, -0.4, 0.5] + treated * (0.5 + 0.2 * z[:, 0])


def _two_modes(z: Array, treated: bool, u: Array) -> Array:
    """Return outcomes with two modes, from the true features `z` and uniform draws `u`."""
    responds = u[:, 1] < expit(0.5 * z[:, 0] - 0.3)
    return _mean(z, treated) + 1.8 * responds + 0.5 * ndtri(u[:, 0])


_GENERAL = SelectionDesign(
    6,
    _mixed_covariates,
    _smooth_features,
    outcome=lambda z, treated, u: _mean(z, treated) + ndtri(u[:, 0]),
    selection_index=lambda z: z @ [0.4, 0.3, 0.3, -0.3, 0.3],
    dropout_index=lambda z: z @ [0.3, -0.3, 0.3, 0.3, -0.2],
)


def _where_signs_agree(x: Array) -> Array:
    """Return the first three covariates, and whether the third and the fourth have the same sign."""
    return np.column_stack([x[:, :3], x[:, 2] * x[:, 3] > 0])


def _far_along_a_diagonal(x: Array) -> Array:
    """Return the first three covariates, and a smooth step in the distance along a diagonal of three."""
    distance = np.abs(x[:, 1] + x[:, 2] - x[:, 3]) / np.sqrt(3)
    return np.column_stack([x[:, :3], expit(5 * (distance - 0.7))])


def _where_third_is_positive(x: Array) -> Array:
    """Return the first three covariates, and whether the third is positive."""
    return np.column_stack([x[:, :3], x[:, 2] > 0])


def _plain_mean(z: Array, treated: bool) -> Array:
    """Return each patient's mean outcome, `treated` or not, which is linear in the first three features."""
    return z[:, :3] @ [0.6, -0.4, 0.3] + 0.5 * treated


def _narrow_or_wide(z: Array, treated: bool, u: Array) -> Array:
    """Return normal outcomes whose spread follows the fourth feature, from uniform draws `u`."""
    return _plain_mean(z, treated) + (0.5 + 0.9 * z[:, 3]) * ndtri(u[:, 0])


def _skewed_either_way(z: Array, treated: bool, u: Array) -> Array:
    """Return outcomes that are skewed left or right by the fourth feature, from uniform draws `u`."""
    error = (gammaincinv(3, u[:, 0]) - 3) / np.sqrt(3)
    return _plain_mean(z, treated) + (2 * z[:, 3] - 1) * error


def _few_or_many_responders(z: Array, treated: bool, u: Array) -> Array:
    """Return outcomes whose share of responders follows the fourth feature, from uniform draws `u`."""
    responds = u[:, 1] < 0.1 + 0.5 * z[:, 3]
    return _plain_mean(z, treated) + 2.2 * responds + 0.6 * ndtri(u[:, 0])


# The fourth true feature sets the outcome's spread or shape, and is no sum of functions of single covariates, or
# leaves the mean and the variance alone.
_SPREAD = SelectionDesign(
    5,
    ndtri,
    _where_signs_agree,
    outcome=_narrow_or_wide,
    selection_index=lambda z: z[:, :3] @ [0.3, 0.0, 0.5],
    dropout_index=lambda z: z[:, :3] @ [0.3, -0.2, 0.0],
    dropout=0.2,
)

_DEMO = SelectionDesign(
    4,
    lambda u: np.column_stack(
        [np.round(24 + 4 * ndtri(u[:, 0])), 20 + 50 * u[:, 1], u[:, 2] < 0.6, np.floor(5 * u[:, 3] ** 2)]
    ),
    lambda x: np.column_stack([(x[:, 0] - 24) / 4, (x[:, 1] - 45) / 15, x[:, 2], np.sqrt(x[:, 3])]),
    outcome=lambda z, treated, u: np.round(z @ [-1.3, 0.8, -0.6, 1.2] - 7 - 3 * treated + 5 * ndtri(u[:, 0])),
    selection_index=lambda z: z @ [0.45, -0.3, 0.2, -0.3],
    dropout_index=lambda z: z @ [0.3, -0.35, 0.0, 0.3],
    dropout=0.25,
    names=("baseline_score", "age", "female", "prior_episodes"),
)


def _floor_scale(z: Array, treated: bool, u: Array) -> Array:
    """Return scores from 0 to 5 that pile up at 0, from the true features `z` and uniform draws `u`."""
    latent = 1.5 * z[:, 0] + 0.5 * z[:, 1] + logit(u[:, 0])
    return np.sum(latent[:, None] > np.arange(5), axis=1).astype(float)


# The shares make all three intercepts near -1 at gammas of (0.27, -0.27, 0.27).
_FLOOR = SelectionDesign(
    4,
    ndtri,
    lambda x: x,
    outcome=_floor_scale,
    selection_index=lambda z: 0.6 * z[:, 0] - 0.3 * z[:, 2],
    dropout_index=lambda z: -0.4 * z[:, 0],
    trial_share=0.36,
    dropout=0.28,
    same_noise=True,
)


def _ceiling_score(z: Array, treated: bool, u: Array) -> Array:
    """Return scores from 0 to 100 that pile up at 100, from the true features `z` and uniform draws `u`."""
    return np.clip(np.round(88 + 12 * _mean(z, treated) + 14 * ndtri(u[:, 0])), 0, 100)


def _costs(z: Array, treated: bool, u: Array) -> Array:
    """Return skewed costs with a mass at zero, from the true features `z` and uniform draws `u`."""
    spends = u[:, 1] < expit(0.6 + 0.8 * z[:, 0] - 0.6 * z[:, 3])
    return spends * 500 * np.exp(0.3 * _mean(z, treated)) * gammaincinv(2, u[:, 0])


def _counts(z: Array, treated: bool, u: Array) -> Array:
    """Return negative binomial counts, from the true features `z` and uniform draws `u`."""
    return nbinom.ppf(u[:, 0], 2, 2 / (2 + 3 * np.exp(0.4 * _mean(z, treated)))).astype(float)


def _normal(values: Array, sd: float, continuous: bool) -> Law:
    """Return a normal law with this `sd` on a grid of `values`. If it is `continuous`, draws are not rounded."""
    quantile = (lambda u, mean: mean + sd * ndtri(u)) if continuous else None
    return Law(tuple(values), lambda y, mean: np.exp(-0.5 * ((y - mean) / sd) ** 2) + 1e-300, quantile)


def _graded(top: int) -> Law:
    """Return the law of a scale from 0 to `top`: how many whole numbers lie below the index plus logistic noise."""
    return Law(
        tuple(range(top + 1)), lambda y, index: np.where(y < top, expit(y - index), 1) - (y > 0) * expit(y - 1 - index)
    )


def _leaving(centre: float, sd: float) -> Callable[[Array, Array, bool], Array]:
    """Return a function for the log odds of leaving, from the features, the last outcome and the arm.

    Trial patients leave after a high outcome, and controls, less so, after a low one. The outcome is standardised by
    its `centre` and `sd`.
    """
    return lambda z, y, treated: z @ [0.2, -0.2, 0.2, 0.2, -0.1] + (0.9 if treated else -0.4) * (y - centre) / sd


_VISITS = VisitDesign(
    6,
    _mixed_covariates,
    _smooth_features,
    _normal(np.arange(-10, 10.1, 0.5), 0.8, continuous=True),
    index=lambda z, y, treated: 0.5 * _mean(z, False) + 0.6 * y + 0.4 * np.sin(y),
    selection_index=_GENERAL.selection_index,
    dropout_index=_leaving(0.0, 1.2),
)

_DEMO_VISITS = VisitDesign(
    4,
    _DEMO.covariates,
    _DEMO.features,
    _normal(np.arange(-40, 21), 3.5, continuous=False),
    index=lambda z, y, treated: z @ [-0.5, 0.3, -0.25, 0.45] - 2.8 + 0.7 * y,
    selection_index=_DEMO.selection_index,
    dropout_index=lambda z, y, treated: _DEMO.dropout_index(z) / 2 + (0.2 if treated else 0.05) * y,
    n_visits=4,
    added_effect=-3 / (1 + 0.7 + 0.7**2 + 0.7**3),
    trial_share=0.35,
    names=_DEMO.names,
)


def _crossing(z: Array, time: Array, treated: bool) -> Array:
    """Return the cumulative hazard at each row's `time`, from its features `z`.

    Treatment does harm at first and good later, and the fourth feature's hazards cross too.
    """
    shape = (0.8 if treated else 1.4) * np.exp(0.2 * np.tanh(z[:, 3]))
    return (time / (30 if treated else 20)) ** shape * np.exp(-0.6 * _mean(z, False))


_SURVIVAL = SurvivalDesign(
    6,
    _mixed_covariates,
    _smooth_features,
    _GENERAL.selection_index,
    event_hazard=_crossing,
    leaving_hazard=lambda z, time, treated: (
        time / 65 * np.exp(z @ [0.3, -0.3, 0.3, 0.3, -0.2] * (1 if treated else -0.7))
    ),
)


def _entry(z: Array, u: Array) -> Array:
    """Return each row's time of entry, from its features `z` and a uniform draw `u`.

    About half enter late, up to 18 months after their index date, and more of those at high risk.
    """
    late = expit(z @ [-0.5, 0.0, -0.4, 0.3, 0.0])
    return 18 * np.maximum(1 - u / late, 0.0) ** 1.5


# Treatment delays the event of interest, and hastens the competing one.
_COMPETING = replace(
    _SURVIVAL,
    event_hazard=lambda z, time, treated: (time / (36 if treated else 24)) ** 1.2 * np.exp(-0.6 * _mean(z, False)),
    competing_hazard=lambda z, time, treated: time / (45 if treated else 80) * np.exp(z @ [0.4, 0.0, -0.3, 0.3, 0.2]),
)

# Of 880 patients, 200 are treated, 80 are concurrent controls and 600 are external ones, on average.
_HYBRID = replace(
    _GENERAL,
    outcome=lambda z, treated, u: _mean(z, False) + 0.35 * treated + ndtri(u[:, 0]),
    trial_share=280 / 880,
    dropout=0.15,
    same_noise=True,
    concurrent=80 / 280,
)

BUILT_IN: dict[str, Design] = {
    "paper": _PAPER,
    "paper-as-printed": replace(_PAPER, dropout_index=lambda z: -z.sum(axis=1) / 6),
    "jump-to-reference": replace(_GENERAL, jump_to_reference=True),
    "interactions": replace(_GENERAL, features=_product_features),
    "skewed": replace(_GENERAL, outcome=lambda z, treated, u: _mean(z, treated) + gammaincinv(4, u[:, 0]) / 2 - 2),
    "heteroscedastic": replace(
        _GENERAL,
        outcome=lambda z, treated, u: (
            _mean(z, treated) + np.exp(0.4 * np.tanh(z[:, 0]) + 0.3 * z[:, 3]) * ndtri(u[:, 0])
        ),
    ),
    "bimodal": replace(_GENERAL, outcome=_two_modes),
    "spread-interaction": _SPREAD,
    "spread-diagonal": replace(_SPREAD, features=_far_along_a_diagonal),
    "skew-side": replace(_SPREAD, features=_where_third_is_positive, outcome=_skewed_either_way),
    "responders": replace(_SPREAD, outcome=_few_or_many_responders),
    "binary": replace(_GENERAL, outcome=lambda z, treated, u: 1.0 * (u[:, 0] < expit(_mean(z, treated) - 0.5))),
    "floor": _FLOOR,
    "ceiling": replace(_GENERAL, outcome=_ceiling_score),
    "zero-mass": replace(_GENERAL, outcome=_costs),
    "counts": replace(_GENERAL, outcome=_counts),
    "long-tail": replace(_GENERAL, outcome=lambda z, treated, u: np.exp(0.3 * _mean(z, treated) + ndtri(u[:, 0]) / 2)),
    "hybrid": _HYBRID,
    "hybrid-null": replace(_HYBRID, outcome=lambda z, treated, u: _HYBRID.outcome(z, False, u)),
    "demo": _DEMO,
    "demo-visits": _DEMO_VISITS,
    "visits": _VISITS,
    "visits-bounded": replace(
        _VISITS,
        law=_graded(6),
        index=lambda z, y, treated: _mean(z, False) + 0.8 * y + 0.2,
        dropout_index=_leaving(1.5, 1.7),
    ),
    "visits-binary": replace(
        _VISITS,
        law=_graded(1),
        index=lambda z, y, treated: _mean(z, False) + 2 * y - 1,
        dropout_index=_leaving(0.4, 0.5),
    ),
    "survival": _SURVIVAL,
    "survival-entry": replace(_SURVIVAL, entry=_entry),
    "survival-competing": _COMPETING,
    "survival-rare": replace(_SURVIVAL, event_hazard=lambda z, time, treated: _crossing(z, time, treated) / 4),
}
