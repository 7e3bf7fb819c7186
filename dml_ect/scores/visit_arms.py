"""The arms' scores with several visits, assembled from the formulas."""

from functools import cached_property
from typing import Any

import numpy as np

from ..common.checks import Array
from ..crossfit.plan import KINDS
from ..crossfit.several_visits import VisitNuisances
from .arm_terms import ArmTerms, finish
from .arms import ARMS, Arms
from .chain import Chain, Tilts
from .exact import ArmScore, Regression, Weighting
from .guard import bounded_exp
from .several_visits import StandIns, at_last_visit, completed_law, stand_ins


class VisitArms(Arms[VisitNuisances]):
    @cached_property
    def chains(self) -> dict[str, Chain]:
        return {arm: Chain(self.nuisances, arm) for arm in ARMS}

    @cached_property
    def departed(self) -> Array:
        return ~self.nuisances.completed & ~self.nuisances.ignorable

    def retention(self, arm: str) -> Array:
        return self.nuisances.paths[arm].retention

    def expected(self, arm: str) -> Array:
        chain = self.chains[arm]
        expected = chain.path.means[0].copy()
        expected[chain.rows] = chain.expected
        return expected

    def completion(self, arm: str) -> Array:
        return np.prod(self.chains[arm].staying[:, self.chains[arm].completed], axis=0)

    def shift(self, arm: str, gamma: float, patients: Array) -> float:
        chain, first = self.chains[arm], self.chains[arm].guards[0]
        shifts = first.shift(first.distribution.tilt(gamma * chain.path.genuine[0])[1])
        shifts[chain.rows] = chain.shift(gamma * self._genuine(arm))
        return float(shifts[patients].mean())

    def _genuine(self, arm: str) -> float:
        """Return what the dropouts' gamma is multiplied by, so that it does not also tilt the fit's noise."""
        chain = self.chains[arm]
        shares = chain.path.genuine[chain.last[self.left(arm, "in doubt")]]
        return float(shares.mean()) if len(shares) else 1.0

    def left(self, arm: str, kind: str) -> Array:
        """Tell which of an arm's patients left for one kind of reason."""
        return (self.nuisances.ignorable if kind == "ignorable" else self.departed)[self.chains[arm].rows]

    def stand_ins(self, arm: str, K: dict[str, list[Array]], weighting: Weighting) -> dict[str, StandIns]:
        """Return the stand-ins for each kind of dropout in `K` that the arm can have."""
        chain, found = self.chains[arm], {}
        for kind, own in K.items():
            if (leaving := chain.path.leaving[kind][:, chain.rows]).any():
                left = chain.last[self.left(arm, kind)]
                found[kind] = stand_ins(chain.last, chain.staying, leaving, own, left, weighting)
        return found

    def _imbalances(
        self, arm: str, standing: dict[str, StandIns], first: int, scale: Any
    ) -> list[tuple[Array, Regression]]:
        """Return, from a `first` step on, how far the stand-ins seen next fall short of those whom they replace."""
        chain, found = self.chains[arm], []
        for step in range(first, len(chain.staying)) if standing else ():
            gap = sum(
                each.weights[step] + (self.left(arm, kind) & (chain.last == step)) - each.weights[step + 1]
                for kind, each in standing.items()
            )
            found.append((scale * gap * chain.path.unsettled[step, chain.rows], chain.regression(step)))
        return found

    def treated(self, mu: dict[str, list[Array]], standing: dict[str, StandIns]) -> ArmScore:
        """Return ``S * a``, with ``a = Z(gamma_R1, 0, 0)``, from each kind of dropout's ``mu_t``."""
        n, chain = self.nuisances, self.chains["trial"]
        nothing = np.zeros(mu["in doubt"][0].shape)
        prediction = np.zeros((len(nothing), len(n.outcome)))
        prediction[:, chain.rows] = np.where(self.left("trial", "ignorable"), mu["ignorable"][-1], mu["in doubt"][-1])
        correction = sum((each.correction(mu[kind]) for kind, each in standing.items()), nothing)
        o = sum((each.weights[-1] for each in standing.values()), nothing)
        target, steps = chain.rows[~chain.completed], self._imbalances("trial", standing, 0, 1.0)
        return ArmScore(n.in_trial * n.observed, target, prediction, chain.rows, correction, o, o, None, steps)

    def no_tilt(self, arm: str) -> list[Array]:
        """Return ``K_t(0)``."""
        return [np.zeros((1, len(self.chains[arm].rows)))] * len(self.chains[arm].means)

    def _trial(self, gamma_r1: Array) -> ArmTerms:
        chain, weighting = self.chains["trial"], self.weighting()
        r = chain.tilt(gamma_r1 * self._genuine("trial"))
        standing = self.stand_ins("trial", {"ignorable": self.no_tilt("trial"), "in doubt": r.K}, weighting)
        score = self.treated({"ignorable": chain.means, "in doubt": r.mu}, standing)
        return finish(self.nuisances, score, weighting, [r.first], self.nuisances.in_trial)

    def _smooth(self, values: Array) -> Array:
        """Return the least-squares means given ``X``, for every patient, of some values of the controls."""
        basis, solver = self._smoother
        return values @ solver @ basis.T

    @cached_property
    def _smoother(self) -> tuple[Array, Array]:
        n, rows = self.nuisances, self.chains["control"].rows
        features = np.column_stack([n.control_mean, self.retention("control"), n.participation])
        features = np.clip(features, features[rows].min(axis=0), features[rows].max(axis=0))
        features = features[:, np.ptp(features, axis=0) > 1e-9 * np.abs(features).max(axis=0)]
        basis = np.column_stack(
            [np.ones(len(features)), (features - features[rows].mean(axis=0)) / features[rows].std(axis=0)]
        )
        return basis, np.linalg.pinv(basis[rows], rcond=1e-6).T

    def _tilts(self, gamma_s: Array, gamma_r0: Array) -> list[Tilts]:
        gammas, where = np.unique([gamma_s, gamma_r0, gamma_s + gamma_r0], return_inverse=True)
        return list(map(self.chains["control"].tilt(gammas).take, where.reshape(3, -1)))

    def _control(self, gamma_s: Array, gamma_r0: Array, target: Array, odds: Array) -> ArmTerms:
        """Return ``S * m + (1 - S) * q * h``, with ``h = Z(gamma_R0, gamma_S, m) / e``."""
        chain, weighting = self.chains["control"], self.weighting()
        rows, leaving = chain.rows, chain.path.leaving["in doubt"]
        s, r, b = self._tilts(gamma_s * chain.path.genuine[0], gamma_r0 * self._genuine("control"))
        # nu_t = rho_t * (mu_t - c), with exp(K_0(S)) divided out of rho and e alike.
        rho = {
            "ignorable": [bounded_exp(K_S - s.K[0]) for K_S in s.K],
            "in doubt": [bounded_exp(K_B - K_R - s.K[0]) for K_B, K_R in zip(b.K, r.K, strict=True)],
        }
        mu = {"ignorable": s.mu, "in doubt": b.mu}
        rho_0 = bounded_exp(b.first.log_normalizer - r.first.log_normalizer - s.first.log_normalizer)
        later = [
            (leaving[t, rows], rho["in doubt"][t], b.mu[t], rho["ignorable"][t], s.mu[t])
            for t in range(1, len(leaving))
            if gamma_r0.any()
        ]
        D, m = completed_law((leaving[0], rho_0, b.first.mean), later, s.first.mean, rows, self._smooth)

        standing = self.stand_ins("control", {"ignorable": self.no_tilt("control"), "in doubt": r.K}, weighting)
        ignorable, centre = self.left("control", "ignorable"), m[:, rows]

        def z(nu: dict[str, list[Array]]) -> Array:
            own = np.where(ignorable, nu["ignorable"][-1], nu["in doubt"][-1])
            return sum((each.correction(nu[kind]) for kind, each in standing.items()), own)

        nu = {kind: [each * (mean - centre) for each, mean in zip(rho[kind], mu[kind], strict=True)] for kind in KINDS}
        stood = sum((at_last_visit(each.weights, chain.last) for each in standing.values()), np.ones(1))
        exact = odds[rows] / D[:, rows] * stood * np.where(ignorable, rho["ignorable"][-1], rho["in doubt"][-1])
        weights = weighting.cap(exact, int(chain.completed.sum()))
        q = odds[rows] / D[:, rows] * weights / np.maximum(exact, 1e-300)
        steps = self._imbalances("control", standing, 1, q)
        score = ArmScore(
            0.0,
            np.flatnonzero(target),
            m,
            rows,
            q * z(nu),
            q * z(rho),
            weights * chain.completed,
            chain.regression(0),
            steps,
        )
        checks = [chain.from_baseline(gamma_s, s), r.first, b.first]
        return finish(self.nuisances, score, weighting, checks, target)

    @cached_property
    def _retained_trial(self) -> ArmTerms:
        return self.share_of_trial(self.retained, self.retention("trial"))

    def retained_trial(self) -> ArmTerms:
        return self._retained_trial
