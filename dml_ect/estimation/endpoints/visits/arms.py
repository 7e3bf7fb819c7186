"""The arms' scores with several visits, assembled from the formulas."""

from functools import cached_property
from typing import Any

import numpy as np

from ....cohort.controls import ARMS
from ....common.checks import Array
from ...arms.base import Arms
from ...arms.exact import ArmScore, Regression, Weighting
from ...arms.guard import bounded_exp
from ...arms.terms import ArmTerms, finish
from .formulas import DropoutWeights, capped_by_visit, completed_law, dropout_weights
from .models import VisitNuisances
from .tilts import Chain, TiltByVisit


class VisitArms(Arms[VisitNuisances]):
    """The arms' terms for an outcome with earlier visits, or with reasons for leaving."""

    @cached_property
    def chains(self) -> dict[str, Chain]:
        """Each arm's outcome distributions along its visits."""
        return {arm: Chain(self.nuisances, arm) for arm in ARMS}

    @cached_property
    def departed(self) -> Array:
        """Whether each patient dropped out for a reason that is not ignorable."""
        return ~self.nuisances.completed & ~self.nuisances.ignorable

    def retention(self, arm: str) -> Array:
        """Return every patient's chance, in an `arm`, of not dropping out for a reason that is in doubt."""
        return self.nuisances.paths[arm].retention

    def expected(self, arm: str) -> Array:
        """Return every patient's predicted outcome in an `arm`: from their last visit there, or from baseline."""
        chain = self.chains[arm]
        expected = chain.path.means[0].copy()
        expected[chain.rows] = chain.expected
        return expected

    def completion(self, arm: str) -> Array:
        """Return the chance that each of an `arm`'s completers had of staying at every visit."""
        return np.prod(self.chains[arm].staying[:, self.chains[arm].completed], axis=0)

    def shift(self, arm: str, gamma: float, patients: Array) -> float:
        """Return how far a tilt of `gamma` moves the mean predicted outcome of some `patients` in an `arm`."""
        chain, first = self.chains[arm], self.chains[arm].guards[0]
        shifts = first.shift(first.distribution.tilt(gamma * self._gamma_factor(arm, False))[1])
        shifts[chain.rows] = chain.shift(gamma * self._gamma_factor(arm))
        return self.average(shifts[patients], patients)

    def regression(self, arm: str) -> Regression:
        """Return an `arm`'s predictions from baseline, with the patients seen later and their last predictions."""
        chain = self.chains[arm]
        return Regression(chain.path.means[0], chain.rows[chain.last > 0], chain.expected[chain.last > 0])

    def _gamma_factor(self, arm: str, dropouts: bool = True) -> float:
        """Return what the gamma of `dropouts`, or of participation, is multiplied by, to leave out the fit's noise."""
        chain = self.chains[arm]
        shares = chain.path.gamma_factor[chain.last[self.left(arm, "in doubt")] if dropouts else [0]]
        return float(shares.mean()) if len(shares) else 1.0

    def left(self, arm: str, kind: str) -> Array:
        """Tell which of an arm's patients left for one kind of reason."""
        return (self.nuisances.ignorable if kind == "ignorable" else self.departed)[self.chains[arm].rows]

    def dropout_weights(self, arm: str, K: dict[str, list[Array]], weighting: Weighting) -> dict[str, DropoutWeights]:
        """Return the stand-ins for each kind of dropout in `K` that the arm can have."""
        chain, omega, by_kind = self.chains[arm], self.own_weights(arm), {}
        for kind, K_kind in K.items():
            leaving = chain.path.leaving[kind][:, chain.rows]
            if leaving.any():
                left = np.bincount(chain.last, omega * self.left(arm, kind))
                by_kind[kind] = dropout_weights(chain.last, chain.staying, omega * leaving, K_kind, left, weighting)
        return by_kind

    def _imbalances(
        self, arm: str, standing: dict[str, DropoutWeights], first: int, scale: Any
    ) -> list[tuple[Array, Regression]]:
        """Return, from a `first` step on, how far the stand-ins seen next fall short of those whom they replace.

        Each imbalance in that `arm` is multiplied by `scale`.
        """
        chain, omega, imbalances = self.chains[arm], self.own_weights(arm), []
        for step in range(first, len(chain.staying)) if standing else ():
            gap = sum(
                each.weights[step] + omega * (self.left(arm, kind) & (chain.last == step)) - each.weights[step + 1]
                for kind, each in standing.items()
            )
            imbalances.append((scale * gap * chain.path.followed[step, chain.rows], chain.regression(step)))
        return imbalances

    def treated(self, mu: dict[str, list[Array]], standing: dict[str, DropoutWeights]) -> ArmScore:
        """Return ``S * a``, with ``a = Z(gamma_R1, 0, 0)``, from each kind of dropout's ``mu_t``."""
        n, chain = self.nuisances, self.chains["trial"]
        nothing = np.zeros(mu["in doubt"][0].shape)
        prediction = np.zeros((len(nothing), len(n.outcome)))
        prediction[:, chain.rows] = np.where(self.left("trial", "ignorable"), mu["ignorable"][-1], mu["in doubt"][-1])
        correction = sum((each.correction(mu[kind]) for kind, each in standing.items()), nothing)
        o = sum((each.weights[-1] for each in standing.values()), nothing)
        target, steps = self.target * ~n.completed, self._imbalances("trial", standing, 0, 1.0)
        return ArmScore(self.target * n.observed, target, prediction, chain.rows, correction, o, o, None, steps)

    def no_tilt(self, arm: str) -> list[Array]:
        """Return ``K_t(0)``."""
        return [np.zeros((1, len(self.chains[arm].rows)))] * len(self.chains[arm].means)

    def _trial(self, gamma_r1: Array) -> ArmTerms:
        """Return the terms of the treated mean, in a row for each value of `gamma_r1`."""
        chain, weighting = self.chains["trial"], self.weighting()
        r = chain.tilt(gamma_r1 * self._gamma_factor("trial"))
        standing = self.dropout_weights("trial", {"ignorable": self.no_tilt("trial"), "in doubt": r.K}, weighting)
        score = self.treated({"ignorable": chain.means, "in doubt": r.mu}, standing)
        return finish(self.nuisances, score, weighting, [r.first], self.target)

    def _smooth(self, values: Array) -> Array:
        """Return the least-squares means given ``X``, for every patient, of some values of the controls."""
        basis, solver = self._smoother
        return values @ solver @ basis.T

    @cached_property
    def _smoother(self) -> tuple[Array, Array]:
        """A basis of the controls' predictions for everyone, and the matrix that regresses the controls on it."""
        n, rows = self.nuisances, self.chains["control"].rows
        features = np.column_stack([n.control_mean, self.retention("control"), n.participation])
        features = np.clip(features, features[rows].min(axis=0), features[rows].max(axis=0))
        features = features[:, np.ptp(features, axis=0) > 1e-9 * np.abs(features).max(axis=0)]
        basis = np.column_stack(
            [np.ones(len(features)), (features - features[rows].mean(axis=0)) / features[rows].std(axis=0)]
        )
        return basis, np.linalg.pinv(basis[rows], rcond=1e-6).T

    def _tilts(self, gamma_s: Array, gamma_r0: Array) -> list[TiltByVisit]:
        """Return the controls' tilts along the visits, at `gamma_s`, at `gamma_r0` and at their sum."""
        gammas, where = np.unique([gamma_s, gamma_r0, gamma_s + gamma_r0], return_inverse=True)
        return list(map(self.chains["control"].tilt(gammas).take, where.reshape(3, -1)))

    def _completed_law(
        self, s: TiltByVisit, r: TiltByVisit, b: TiltByVisit, rho: dict[str, list[Array]], tilted: bool
    ) -> tuple[Array, Array]:
        """Return ``D`` and ``m`` for every patient. Unless the dropouts are `tilted`, the later steps add nothing."""
        chain = self.chains["control"]
        leaving = chain.path.leaving["in doubt"]
        rho_0 = bounded_exp(b.first.log_normalizer - r.first.log_normalizer - s.first.log_normalizer)
        later = [
            (leaving[t, chain.rows], rho["in doubt"][t], b.mu[t], rho["ignorable"][t], s.mu[t])
            for t in range(1, len(leaving) if tilted else 0)
        ]
        return completed_law((leaving[0], rho_0, b.first.mean), later, s.first.mean, chain.rows, self._smooth)

    def _z(self, nu: dict[str, list[Array]], standing: dict[str, DropoutWeights]) -> Array:
        """Return the controls' ``Z``: ``nu_D`` of each one's own kind, and the stand-ins' corrections."""
        at_last = np.where(self.left("control", "ignorable"), nu.get("ignorable", [0.0])[-1], nu["in doubt"][-1])
        return sum((each.correction(nu[kind]) for kind, each in standing.items()), at_last)

    def _control(self, gamma_s: Array, gamma_r0: Array, target: Array, odds: Array) -> ArmTerms:
        """Return ``S * m + (1 - S) * q * h``. An ignorable dropout is tilted by S alone, and one in doubt by B."""
        chain, weighting = self.chains["control"], self.weighting()
        s, r, b = self._tilts(gamma_s * self._gamma_factor("control", False), gamma_r0 * self._gamma_factor("control"))
        mu = {"ignorable": s.mu, "in doubt": b.mu}
        rho = {
            "ignorable": [bounded_exp(K_S - s.K[0]) for K_S in s.K],
            "in doubt": [bounded_exp(K_B - K_R - s.K[0]) for K_B, K_R in zip(b.K, r.K, strict=True)],
        }
        D, m = self._completed_law(s, r, b, rho, bool(gamma_r0.any()))
        standing = self.dropout_weights("control", {"ignorable": self.no_tilt("control"), "in doubt": r.K}, weighting)

        # q * h is Z with nu_t = u_t * (mu_t - m), where u_t = q * rho_t / D.
        q_over_D, centre = odds[chain.rows] / D[:, chain.rows], m[:, chain.rows]
        u = {kind: capped_by_visit(q_over_D, rho[kind], chain.last, weighting) for kind in {"in doubt", *standing}}
        nu = {kind: [u_t * (mu_t - centre) for u_t, mu_t in zip(u[kind], mu[kind], strict=True)] for kind in u}
        qh, mass = self._z(nu, standing), self._z(u, standing)

        # A completer's outcome has the weight (1 + O_T) * u_T, which is capped too.
        exact = chain.completed * (1 + sum(each.weights[-1] for each in standing.values())) * u["in doubt"][-1]
        on_outcome = weighting.cap(exact, int(chain.completed.sum()))
        qh, mass = qh + (on_outcome - exact) * (chain.y - centre), mass + (on_outcome - exact)

        later = self._imbalances("control", standing, 1, self.weighting().cap(q_over_D, len(chain.rows)))
        score = ArmScore(0.0, target, m, chain.rows, qh, mass, on_outcome, chain.regression(0), later)
        seen_first = (chain.last > 0) * (1 + sum(each.weights[1] for each in standing.values()))
        score = self.if_randomised(score, odds[None, chain.rows] * seen_first)
        return finish(self.nuisances, score, weighting, [chain.from_baseline(gamma_s, s), r.first, b.first], target)

    @cached_property
    def _retained_trial(self) -> ArmTerms:
        """The terms of the retained trial patients' part of the mean."""
        if len(self.chains["trial"].staying) == 1 and self.nuisances.completed[self.retained].all():
            return ArmTerms(
                (self.retained * self.target * self.nuisances.observed)[None]
            )  # nothing is left to estimate
        return self.share_of_trial(self.retained, self.retention("trial"))

    def retained_trial(self) -> ArmTerms:
        """Return the terms that take the trial arm's place under jump to reference."""
        return self._retained_trial
