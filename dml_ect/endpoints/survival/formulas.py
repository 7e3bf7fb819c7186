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


def stand_in_law(
    p: Array, G: Array, leaving: Array, W: Array, P: Array, w: Function, step: Array, completed: Array, left: Array
) -> Law:
    """Return what one kind of censoring adds to ``Z``. `left` tells who was censored in that way."""
    k, each = np.arange(p.shape[1]), np.arange(len(p))
    seen_over_G = (k < (step + completed)[:, None]) / G  # 1(seen in step k) / G_k
    a = seen_over_G * P
    W_after = np.column_stack([W[:, 1:], np.zeros(len(W))])  # W'_k
    W_after[each[completed], step[completed]] = w.observed[0, completed]
    B = onward(seen_over_G * (W_after - W))

    c = -a * W - leaving / W * B
    c[:, 1:] += (k[1:] <= step[:, None]) * a[:, :-1] * W[:, 1:]  # 1(Y lies past step k - 1) * a_(k-1) * W_k
    c[each[left], step[left]] += 1.0  # 1(censored in this way before k)

    D = np.maximum(step + completed - 1, 0)
    standing = a[each, D] * W_after[each, D]  # a_D * w(Y) where Y is seen
    pw = p * w.steps
    on_steps = pw * np.cumsum(c / onward(pw), axis=1)  # what the sum over k gives to each f_j
    return Law(on_steps, completed * standing, standing)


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


def conditional(law: Array, step: Array) -> Array:
    """Return each patient's law, given that their outcome lies in their `step` or later."""
    kept = law * (np.arange(law.shape[1]) >= step[:, None])
    return kept / kept.sum(axis=1, keepdims=True)
