"""The scores for a time to event, in the symbols of docs/survival.md.

Each is linear in the function of the outcome whose mean it estimates. So it is written as a law over the steps, with
a row for each patient, which serves the restricted mean, every point of the curve and every gamma_S.
"""

from dataclasses import dataclass

import numpy as np

from ...common.checks import Array


@dataclass(frozen=True)
class Function:
    """Functions of the outcome, one a row: their mean in each step, and their value at each `observed` outcome."""

    steps: Array
    observed: Array

    def __mul__(self, other: "Function") -> "Function":
        return Function(self.steps * other.steps, self.observed * other.observed)

    def at(self, patients: Array) -> "Function":
        return Function(self.steps, self.observed[:, patients])


@dataclass(frozen=True)
class Law:
    """For each of an arm's patients, weights of either sign on the steps, and a weight on their `observed` outcome.

    `standing` is how many patients each stood for when last seen.
    """

    steps: Array
    observed: Array
    standing: Array

    def __add__(self, other: "Law") -> "Law":
        return Law(self.steps + other.steps, self.observed + other.observed, self.standing + other.standing)

    def mean(self, f: Function) -> Array:
        """Return ``Z[f]``, one row for each function."""
        return f.steps @ self.steps.T + self.observed * f.observed


def onward(values: Array) -> Array:
    """Return the sums from each step to the last."""
    return np.cumsum(values[:, ::-1], axis=1)[:, ::-1]


def completed_part(p: Array, leaving: Array, w: Array) -> tuple[Array, Array]:
    """Return ``W_k``, and ``P_k``: one kind of censoring adds ``p_k * w_k * P_k`` to the completed law."""
    W = onward(p * w) / onward(p)
    return W, np.cumsum(leaving / W, axis=1)


@dataclass(frozen=True)
class RiskSets:
    """When an arm's patients are at risk, and with what weight. Without delayed entry ``r`` is 1, and ``b`` 0.

    Attributes
    ----------
    step, completed : ndarray
        The step of each patient's outcome or censoring, and whether it is their outcome.
    r : ndarray or None
        ``r_k``: 1(entered by step k)/A_k, after a first column for the start.
    b : ndarray or None
        ``b_k``, likewise.
    """

    step: Array
    completed: Array
    r: Array | None = None
    b: Array | None = None

    @classmethod
    def with_entry(cls, step: Array, completed: Array, entered: Array, chances: Array, SG: Array) -> "RiskSets":
        """Take each patient's step of entry and their `chances` of each, the start first, and ``S_k * G_k``."""
        k, SG = np.arange(-1, SG.shape[1]), np.column_stack([np.ones(len(SG)), SG])
        r = (entered[:, None] <= k) / np.cumsum(chances / SG, axis=1)
        seen = k < (step + completed)[:, None]
        return cls(step, completed, r, 1 - np.cumsum(seen * np.diff(r, axis=1, prepend=0.0) / SG, axis=1))

    @property
    def last(self) -> Array:
        """``r_D``: the weight when last seen."""
        each = np.arange(len(self.step))
        return np.ones(len(each)) if self.r is None else self.r[each, self.step + self.completed]

    def as_seen(self, pG: Array) -> Law:
        """Return the part of ``Z`` for the outcomes that are seen."""
        return Law(np.zeros(pG.shape) if self.b is None else pG * self.b[:, 1:], self.last * self.completed, self.last)

    def departures(self, left: Array, p: Array, leaving: Array) -> Array:
        """Return ``d_k``: who `left` before each step, or with delayed entry the uncentred influence of their share."""
        d = np.zeros(p.shape) if self.b is None else leaving * onward(p) * self.b[:, :-1]
        d[np.flatnonzero(left), self.step[left]] += self.last[left]
        return d


def stand_in_law(
    p: Array, G: Array, leaving: Array, W: Array, P: Array, w: Function, risk_sets: RiskSets, left: Array
) -> Law:
    """Return what one kind of censoring adds to ``Z``. `left` tells who was censored in that way."""
    k, each, step, completed = np.arange(p.shape[1]), np.arange(len(p)), risk_sets.step, risk_sets.completed
    seen_over_G = (k < (step + completed)[:, None]) / G  # r_k * 1(seen in step k) / G_k
    if risk_sets.r is not None:
        seen_over_G *= risk_sets.r[:, 1:]
    a = seen_over_G * P
    W_after = np.column_stack([W[:, 1:], np.zeros(len(W))])  # W'_k
    W_after[each[completed], step[completed]] = w.observed[0, completed]
    B = onward(seen_over_G * (W_after - W))

    c = -a * W - leaving / W * B
    c[:, 1:] += (k[1:] <= step[:, None]) * a[:, :-1] * W[:, 1:]  # 1(Y lies past step k - 1) * a_(k-1) * W_k
    c += risk_sets.departures(left, p, leaving)

    D = np.maximum(step + completed - 1, 0)
    standing = a[each, D] * W_after[each, D]  # a_D * w(Y) where Y is seen
    return Law(onward_law(p * w.steps, c), completed * standing, standing)


def jump_law(completed: Array, z: Law, u: Function, jumping: Array, step: Array) -> Law:
    """Return how the controls correct the jumpers' predictions, from their `completed` law and their ``Z``.

    `jumping` is ``c_k``, and `u` the tilt by gamma_S.
    """
    each, tilted = np.arange(len(step)), completed * u.steps
    E = onward(tilted)
    b = jumping / E
    B = np.cumsum(b, axis=1)
    steps, observed = z.steps * u.steps, z.observed * u.observed[0]
    beyond = onward(steps) + observed[:, None] * (np.arange(E.shape[1]) <= step[:, None])  # Z[u * 1(step k or later)]
    mass = np.vecdot(b, beyond)
    return Law(steps * B - tilted * np.cumsum(b * beyond / E, axis=1), observed * B[each, step], mass)


def onward_law(law: Array, shares: Array) -> Array:
    """Return the sum over k of ``shares_k`` times the `law` given that the outcome lies in step k or later."""
    return law * np.cumsum(shares / onward(law), axis=1)


def conditional(law: Array, step: Array) -> Array:
    """Return each patient's law, given that their outcome lies in their `step` or later."""
    kept = law * (np.arange(law.shape[1]) >= step[:, None])
    return kept / kept.sum(axis=1, keepdims=True)
