"""The scores for a time to event, in the symbols of docs/survival.md.

Each is linear in the function of the outcome whose mean it estimates. So it is written as a law over the steps, with
a row for each patient, which serves the restricted mean, every point of the curve and every gamma_S. Tipping
points evaluate thousands of them, so each step's column is kept contiguous, and sums over the steps add whole columns.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....common.checks import Array

_MANY_PATIENTS = 300  # from which adding columns is quicker than NumPy's running sum


@dataclass(frozen=True)
class Function:
    """Functions of the outcome, one a row: their mean in each step, and their value at each `observed` outcome."""

    steps: Array
    observed: Array

    def __mul__(self, other: "Function") -> "Function":
        return Function(self.steps * other.steps, self.observed * other.observed)

    def at(self, patients: Array) -> "Function":
        """Return these functions with their observed values for some `patients` alone."""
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


def of_rows(values: Array, rows: Array) -> Array:
    """Return some patients' rows, with each step's column contiguous."""
    return np.take(values.T, rows, axis=1).T


def cumsum(values: Array, out: Array | None = None) -> Array:
    """Return the sums from the first step to each.

    They are written to `out` if that is given.
    """
    out = np.empty_like(values) if out is None else out
    if len(values) < _MANY_PATIENTS or abs(values.strides[1]) < abs(values.strides[0]):
        return np.cumsum(values, axis=1, out=out)
    total: Array | float = 0.0
    for column, summed in zip(values.T, out.T, strict=True):
        total = np.add(total, column, summed)
    return out


def reverse_cumsum(values: Array) -> Array:
    """Return the sums from each step to the last."""
    out = np.empty_like(values)
    cumsum(values[:, ::-1], out[:, ::-1])
    return out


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
        """Return the risk sets with delayed entry.

        `entered` is each patient's step of entry, `chances` their chance of each with the start first, and `SG` is
        ``S_k * G_k``.
        """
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
        d = np.zeros(p.shape) if self.b is None else leaving * reverse_cumsum(p) * self.b[:, :-1]
        d[np.flatnonzero(left), self.step[left]] += self.last[left]
        return d


@dataclass(frozen=True)
class Censoring:
    """One kind of censoring in an arm, with all that does not depend on its tilt.

    `p` and `leaving` have a row for every patient. The arm's own `rows` have `G` and `risk_sets`, and some `left` so.
    """

    p: Array
    leaving: Array
    rows: Array
    G: Array
    risk_sets: RiskSets
    left: Array

    @cached_property
    def _S(self) -> Array:
        """``S_k``: each patient's chance that their outcome falls in step ``k`` or later."""
        return reverse_cumsum(self.p)

    @cached_property
    def _own(self) -> tuple[Array, ...]:
        """The arm's ``p_k``, ``l_k``, ``r_k * 1(seen in step k) / G_k``, ``1(Y lies past step k - 1)`` and ``d_k``."""
        sets, k = self.risk_sets, np.arange(self.p.shape[1])
        p, leaving = of_rows(self.p, self.rows), of_rows(self.leaving, self.rows)
        seen = (k < (sets.step + sets.completed)[:, None]) * (1.0 if sets.r is None else sets.r[:, 1:])
        parts = seen / self.G, k[1:] <= sets.step[:, None], sets.departures(self.left, p, leaving)
        return p, leaving, *map(np.asfortranarray, parts)

    def under(self, w: Function) -> tuple[Array, Law]:
        """Return what this censoring adds, under the tilt `w`, to everyone's completed law and to the arm's ``Z``."""
        tilted = self.p * w.steps
        W = reverse_cumsum(tilted) / self._S
        P = cumsum(self.leaving / W)
        return tilted * P, self._dropout_weights(of_rows(W, self.rows), of_rows(P, self.rows), w.at(self.rows))

    def _dropout_weights(self, W: Array, P: Array, w: Function) -> Law:
        """Return the law that the censored patients add under a tilt `w`. `W` and `P` are ``W_k`` and ``P_k``."""
        p, leaving, seen_over_G, is_past, d = self._own
        each, step, completed = np.arange(len(p)), self.risk_sets.step, self.risk_sets.completed
        a = seen_over_G * P
        W_after = np.zeros_like(W)  # W'_k
        W_after[:, :-1] = W[:, 1:]
        W_after[each[completed], step[completed]] = w.observed[0, completed]
        B = reverse_cumsum(seen_over_G * (W_after - W))

        c = d - a * W - leaving / W * B
        c[:, 1:] += is_past * a[:, :-1] * W[:, 1:]

        D = np.maximum(step + completed - 1, 0)
        standing = a[each, D] * W_after[each, D]  # a_D * w(Y) where Y is seen
        return Law(mixed_conditionals(p * w.steps, c), completed * standing, standing)


def jump_law(completed: Array, z: Law, u: Function, jumping: Array, step: Array) -> Law:
    """Return how the controls correct the jumpers' predictions, from their `completed` law and their ``Z``.

    `jumping` is ``c_k``, and `u` the tilt by gamma_S.
    """
    each, tilted = np.arange(len(step)), completed * u.steps
    E = reverse_cumsum(tilted)
    b = jumping / E
    B = cumsum(b)
    steps, observed = z.steps * u.steps, z.observed * u.observed[0]
    by_step = steps.copy(order="K")
    by_step[each, step] += observed
    weighted = b * reverse_cumsum(by_step)  # the second factor is Z[u * 1(step k or later)]
    return Law(steps * B - tilted * cumsum(weighted / E), observed * B[each, step], weighted.sum(axis=1))


def mixed_conditionals(law: Array, shares: Array) -> Array:
    """Return the sum over k of ``shares_k`` times the `law` given that the outcome lies in step k or later."""
    return law * cumsum(shares / reverse_cumsum(law))


def conditional(law: Array, step: Array) -> Array:
    """Return each patient's law, given that their outcome lies in their `step` or later."""
    kept = law * (np.arange(law.shape[1]) >= step[:, None])
    return kept / kept.sum(axis=1, keepdims=True)
