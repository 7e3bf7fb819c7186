"""The scores with several visits, in the symbols of docs/visits.md, for many gammas at once.

Arrays have one column for each of an arm's patients. A list over steps runs from baseline, 0, to the final visit, T.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ....common.checks import Array
from ...arms.exact import Weighting
from ...arms.guard import bounded_exp

_MOST_LOST = 0.9  # the share of e that the smoothed terms may take away, since e is positive


@dataclass(frozen=True)
class DropoutWeights:
    """``O_k``: how many earlier dropouts of one kind each patient seen at visit ``k`` stands for.

    `g` is the inverse chance of staying, and `w` the tilt's weight, of the step that ends at ``k``.
    """

    weights: list[Array]
    g: list[Array]
    w: list[Array]

    def correction(self, nu: Sequence[Array]) -> Array:
        """Return what ``Z`` adds to ``nu_D``."""
        excess, total = np.zeros(1), np.zeros(1)
        for k in range(1, len(nu)):
            carried = self.g[k] * excess
            excess = carried * self.w[k] + self.weights[k] * (nu[k] - nu[k - 1])  # A_k
            total = total + excess - carried
        return total


def dropout_weights(
    last: Array, staying: Array, leaving: Array, K: Sequence[Array], left: Array, weighting: Weighting
) -> DropoutWeights:
    """Return the stand-ins for some dropouts, from each step's ``pi_t``, their ``lambda_t`` and their ``K_t(R)``.

    `left` holds the weight of those who were last seen at each step.
    """
    stand_ins = DropoutWeights([np.zeros(K[0].shape)], [np.zeros(1)], [np.zeros(1)])
    for k in range(1, len(K)):
        g, w = (last >= k) / staying[k - 1], bounded_exp(K[k] - K[k - 1])
        exact = g * w * (stand_ins.weights[k - 1] + leaving[k - 1])
        weights = weighting.dropout_weights(exact, int(np.sum(last >= k)), left[:k].sum())
        stand_ins.weights.append(weights)
        stand_ins.g.append(g * weights / np.maximum(exact, 1e-300))  # what scales O_k scales all that it carries
        stand_ins.w.append(w)
    return stand_ins


def capped_by_visit(factor: Array, rho: Sequence[Array], last: Array, weighting: Weighting) -> list[Array]:
    """Return ``factor * rho_t``, capped among the patients seen at ``t``. One who has left keeps their last."""
    u = [weighting.cap(factor * rho[0], len(last))]
    for t in range(1, len(rho)):
        seen = last >= t
        u.append(np.where(seen, weighting.cap(factor * rho[t] * seen, int(seen.sum())), u[-1]))
    return u


def at_last_visit(values: Sequence[Array], last: Array) -> Array:
    """Return ``values[D]``."""
    chosen = np.array(values[-1])
    for step, each in enumerate(values[:-1]):
        chosen[..., last == step] = each[..., last == step]
    return chosen


def completed_law(
    first: tuple[Array, Array, Array],
    later: Sequence[tuple[Array, Array, Array, Array, Array]],
    mu_S: Array,
    rows: Array,
    smooth: Callable[[Array], Array],
) -> tuple[Array, Array]:
    """Return ``D = e / exp(K_0(S))`` and ``m``, for every patient.

    `first` is ``lambda_0``, ``rho_0`` and ``mu_0(B)``. Each `later` step has the same for the controls in `rows`,
    and then the last two without the dropouts' tilt.
    """
    leaving, rho, mu_B = first
    D = 1 + leaving * (rho - 1)
    moved = leaving * rho * (mu_B - mu_S)
    if later:
        centre = mu_S[:, rows]
        mass = sum(lam * (rho - rho_S) for lam, rho, _, rho_S, _ in later)
        shift = sum(lam * (rho * (mu - centre) - rho_S * (mu_0 - centre)) for lam, rho, mu, rho_S, mu_0 in later)
        D = D + np.maximum(smooth(np.asarray(mass)), -_MOST_LOST * D)
        moved = moved + smooth(np.asarray(shift))
    return D, mu_S + moved / D
