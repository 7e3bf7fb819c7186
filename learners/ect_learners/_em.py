"""Fitting a Gaussian mixture of linear regressions by penalised EM."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.special import log_softmax

from ._typing import Array

_PRIOR_ROWS = 2.0  # imaginary rows in each component, which keep it from collapsing
_SMALLEST_SD = 0.05  # as a share of the one-component residual standard deviation
_FEWEST_ROWS = 10.0
_RIDGE = {"mean": 0.5, "spread": 20.0, "gate": 2.0}


class Parameters(NamedTuple):
    """The means, the log variances and the gate's logits, each shaped (row, component), or changes to them."""

    mean: Array | float = 0.0
    spread: Array | float = 0.0
    gate: Array | float = 0.0

    def changed(self, name: str, change: Array) -> Self:
        """Return the parameters, with a `change` added to one of the three.

        `name` is "mean", "spread" or "gate".
        """
        return self._replace(**{name: getattr(self, name) + change})


@dataclass
class LinearMixture:
    """Coefficients, one column a component, of the means, the log variances and the gate's logits.

    `share` holds each training row's chance of coming from each component, and `bounds` those of a log variance.
    """

    mean: Array
    spread: Array
    gate: Array
    share: Array
    bounds: Array
    log_likelihood: float = -np.inf

    def means(self, design: Array, added: Parameters) -> Array:
        """Return each row's mean in each component: that of the `design`, plus what trees have `added`."""
        return design @ self.mean + added.mean

    def log_weights(self, design: Array, added: Parameters) -> Array:
        """Return the log of each row's weight on each component, from the `design` and what trees have `added`."""
        return log_softmax(design[:, : len(self.gate)] @ self.gate + added.gate, axis=1)

    def log_variances(self, design: Array, added: Parameters) -> Array:
        """Return each row's log variance in each component, within its bounds."""
        return np.clip(design[:, : len(self.spread)] @ self.spread + added.spread, *self.bounds)

    def expectation(self, design: Array, y: Array, added: Parameters) -> tuple[Array, float]:
        """Return each row's chance of coming from each component, and the log likelihood of all rows."""
        log_variances = self.log_variances(design, added)
        errors = (y[:, None] - self.means(design, added)) ** 2 * np.exp(-log_variances)
        joint = self.log_weights(design, added) - 0.5 * (log_variances + errors)
        top = joint.max(axis=1, keepdims=True)
        density = np.exp(joint - top)
        total = density.sum(axis=1, keepdims=True)
        return density / total, float(np.sum(top + np.log(total)))

    def bic(self) -> float:
        """Return the fit's Bayesian information criterion. Lower is better."""
        count = self.mean.size + self.spread.size + self.gate.size - len(self.gate)
        return count * np.log(len(self.share)) - 2 * self.log_likelihood

    def is_better_than(self, smaller: "LinearMixture") -> bool:
        """Tell whether this mixture has a lower BIC than a `smaller` one, and enough rows in every component."""
        return self.bic() < smaller.bic() and self.share.sum(axis=0).min() >= _FEWEST_ROWS


NOTHING = Parameters()


def fit_linear(design: Array, y: Array, count: int, varying: list[str], rng: np.random.Generator) -> LinearMixture:
    """Return a mixture of `count` linear regressions.

    Each of the `varying` parameters, "gate" or "spread", is linear in the covariates if that improves the BIC.
    """
    residual = y - design @ np.linalg.lstsq(design, y, rcond=None)[0]
    variance = max(float(np.mean(residual**2)), 0.01 if design.shape[1] > len(y) / 2 else 1e-12)
    bounds = np.log(variance * np.array([_SMALLEST_SD**2, 100.0]))
    # Components may differ in level, in spread or in slope, so each gets a start.
    keys = [residual, np.abs(residual), residual * (design[:, 1:] @ rng.normal(size=design.shape[1] - 1))]
    starts = [_start(design, key, count, variance, bounds) for key in keys[: 1 if count == 1 else 3]]
    fits = [improve(start, design, y, 15) for start in starts]
    fit = improve(max(fits, key=lambda each: round(each.log_likelihood, 3)), design, y, 40)
    for name in varying:
        if name == "gate" and count == 1:
            continue
        wider = np.pad(getattr(fit, name), ((0, design.shape[1] - 1), (0, 0)))
        candidate = improve(LinearMixture(**{**vars(fit), name: wider}), design, y, 40)
        if candidate.bic() < fit.bic():
            fit = candidate
    return fit


def _start(design: Array, key: Array, count: int, variance: float, bounds: Array) -> LinearMixture:
    """Return a first mixture of `count` components, in which the rows are shared out by the rank of a `key`.

    Every component starts with this `variance`, and its log stays within the `bounds`.
    """
    group = np.argsort(np.argsort(np.round(key, 7), kind="stable")) * count // len(key)
    share = 0.9 * np.eye(count)[group] + 0.1 / count
    spread = np.full((1, count), np.log(variance))
    return LinearMixture(np.zeros((design.shape[1], count)), spread, np.zeros((1, count)), share, bounds)


def _ridge(part: str, width: int) -> Array:
    """Return the penalty matrix for `width` coefficients of one `part`. The intercept is all but free."""
    return np.diag(np.r_[1e-8, np.full(width - 1, _RIDGE[part])])


def improve(fit: LinearMixture, design: Array, y: Array, iterations: int, added: Parameters = NOTHING) -> LinearMixture:
    """Return a `fit` after generalised EM: exact steps for the means, and one bounded Newton step for the rest.

    What is `added` to the linear parameters stays as it is.
    """
    fit = replace(fit, mean=fit.mean.copy(), spread=fit.spread.copy(), gate=fit.gate.copy())
    size, count = fit.share.shape
    targets = np.broadcast_to(y[:, None] - added.mean, (size, count))
    spread_design, gate_design = design[:, : len(fit.spread)], design[:, : len(fit.gate)]
    gate_penalty, spread_penalty = _ridge("gate", len(fit.gate)), _ridge("spread", len(fit.spread))
    gate_inverse = np.linalg.inv(gate_design.T @ gate_design / 2 + gate_penalty)
    prior_variance = np.exp(fit.bounds[0]) / (_SMALLEST_SD * count) ** 2
    for _ in range(iterations if count > 1 else min(iterations, 8)):
        variances = np.exp(fit.log_variances(design, added))
        share = (fit.share + _PRIOR_ROWS / size) / (1 + count * _PRIOR_ROWS / size)
        for k in range(count):
            weight = fit.share[:, k] * variances[:, k].mean() / variances[:, k]
            inverse = np.linalg.inv((design.T * weight) @ design + _ridge("mean", design.shape[1]))
            fit.mean[:, k] = inverse @ (design.T @ (weight * targets[:, k]))
            leverage = np.minimum(weight * np.sum(design @ inverse * design, axis=1), 0.9)
            squares = ((targets[:, k] - design @ fit.mean[:, k]) / (1 - leverage)) ** 2
            evidence = fit.share[:, k] * squares + _PRIOR_ROWS / size * prior_variance
            rows = fit.share[:, k] + _PRIOR_ROWS / size
            gradient = spread_design.T @ (evidence / variances[:, k] - rows) - spread_penalty @ fit.spread[:, k]
            step = np.linalg.solve((spread_design.T * rows) @ spread_design + spread_penalty, gradient)
            fit.spread[:, k] += step / max(1.0, np.abs(step).max())
        gradient = gate_design.T @ (share - np.exp(fit.log_weights(design, added))) - gate_penalty @ fit.gate
        fit.gate += gate_inverse @ gradient
        fit.share, fit.log_likelihood = fit.expectation(design, y, added)
    return fit
