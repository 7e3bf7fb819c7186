"""What a design is, and the one whose selection follows logistic models."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit, ndtr
from scipy.stats import qmc

from ect_learners import MixtureDistribution

from ...common.checks import Array, check_number

NEGATIVE_CONTROL = "negative_control"
_CANDIDATES = 100
_NODES = (24, 384)
_GOLDEN = (np.sqrt(5) - 1) / 2


class Gammas(NamedTuple):
    """The three sensitivity parameters, as in `TiltingScore`."""

    gamma_s: float = 0.0
    gamma_r0: float = 0.0
    gamma_r1: float = 0.0


class Design(ABC):
    """A way to simulate trials. Subclass it, or fill in a `SelectionDesign`, to study your own."""

    @abstractmethod
    def sample(self, n_obs: int, gammas: Gammas, rng: np.random.Generator) -> pd.DataFrame:
        """Return a trial with columns ``y`` (NaN for dropouts), ``d`` (1 in the trial) and the covariates.

        Columns named ``Z1, Z2, ...`` are the true features, which a correctly specified model uses.
        A column ``r`` is completion, and ``negative_control`` is one. Every other column is a covariate as the analyst
        sees it.
        """

    @abstractmethod
    def effect(self, gammas: Gammas) -> float:
        """Return the true effect in the trial's population."""

    def residual_sd(self) -> float:
        """Return the standard deviation of the untreated outcome given the covariates."""
        raise NotImplementedError(f"{type(self).__name__} does not give its residual standard deviation.")

    def earlier_visits(self) -> list[str]:
        """Return the columns of `sample` that hold the outcome at earlier visits, in order."""
        return []

    def follow_up(self) -> dict[str, Any]:
        """Return further arguments of `DoubleMLECTData`, such as ``event_col`` or ``concurrent_value``."""
        return {}

    def nuisances(self, frame: pd.DataFrame, gammas: Gammas) -> dict[str, object]:
        """Return the true nuisances of a `sample`'s patients, keyed as `DoubleMLECT.params_names`, as far as known.

        Each is an array, as in `DoubleMLECT.predictions`. That of an outcome may be an `OutcomeDistribution`.
        """
        return {}

    def effects(self, frame: pd.DataFrame, gammas: Gammas) -> Array:
        """Return the true effect among trial patients with the covariates of each row of a `sample`."""
        raise NotImplementedError(
            f"{type(self).__name__} does not give its effects, so the truth in another population is unknown."
        )

    def column(self, covariate: str) -> str:
        """Return the column of `sample` that holds a covariate which the user knows by another name."""
        return covariate


def has_one_visit(design: Design) -> bool:
    """Tell whether a design's outcome is one measurement: it has no earlier visits, and is no time to event."""
    return not design.earlier_visits() and "horizon" not in design.follow_up()


def short_repr(design: Any) -> str:
    """Return a description of a dataclass by its numbers, without its functions."""
    values = ((each.name, getattr(design, each.name)) for each in fields(design))
    shown = [f"{name}={round(value, 4)}" for name, value in values if isinstance(value, int | float) and value]
    return f"{type(design).__name__}({', '.join(shown)})"


def against_external(in_trial: Array, concurrent: float) -> Array:
    """Return the chance of being treated, among the treated and the external controls.

    `in_trial` is the chance of joining the trial, of which the share `concurrent` are its own controls.
    """
    return in_trial * (1 - concurrent) / (1 - in_trial * concurrent)


def randomise(trial: Array, concurrent: float, rng: np.random.Generator) -> Array:
    """Return which patients are treated, when a share of the `trial` are its `concurrent` controls."""
    return trial & (rng.random(len(trial)) >= concurrent) if concurrent else trial


def concurrent_role(concurrent: float) -> dict[str, int]:
    """Return the argument of `DoubleMLECTData` that names the `concurrent` controls, if their share is not 0."""
    return {"concurrent_value": 2} if concurrent else {}


def on_values(probabilities: Array, values: Array) -> MixtureDistribution:
    """Return the distributions that have a row of `probabilities` each, for the same `values` in any order."""
    return MixtureDistribution(probabilities, np.broadcast_to(values, probabilities.shape), 0.0)


def typical_features(design: Any, power: int) -> Array:
    """Return the true features of ``2**power`` quasi-random patients."""
    uniforms = qmc.Sobol(design.n_covariates, seed=0).random_base2(power).clip(1e-12)
    return np.asarray(design.features(design.covariates(uniforms)))


def features_of(frame: pd.DataFrame) -> Array:
    """Return the design's true features in a simulated `frame`, one column each."""
    return frame[true_features(frame)].to_numpy(float)


def true_features(frame: pd.DataFrame) -> list[str]:
    """Return the names of the columns of a simulated `frame` that hold the true features: Z1, Z2 and so on."""
    return list(frame.filter(regex=r"^Z\d+$").columns)


def seen_covariates(frame: pd.DataFrame, design: Design) -> list[str]:
    """Return the names of the columns of a simulated `frame` that an analyst would have as covariates."""
    named = [value for argument, value in design.follow_up().items() if argument.endswith("_col")]
    others = ("y", "d", "r", NEGATIVE_CONTROL, *true_features(frame), *design.earlier_visits(), *named)
    return [name for name in frame.columns if name not in others]


@dataclass(frozen=True)
class SelectionDesign(Design):
    """Patients select into the trial, and drop out, by logistic models in their features and their outcome.

    The tilting model then holds exactly. Every draw is a function of uniform numbers, so the true effect is
    a quasi-Monte Carlo integral of the code that simulates.

    Parameters
    ----------
    n_covariates : int
        The number of covariates.
    covariates : callable
        From uniforms of shape (n, n_covariates) to the covariates ``X``.
    features : callable
        From ``X`` to the true features ``Z``.
    outcome : callable
        From ``Z``, whether treated, and uniforms of shape (n, 2), to the outcome.
    selection_index, dropout_index : callable
        From ``Z`` to the log odds of being in the trial, and of dropping out, less their intercepts.
    trial_share, dropout : float
        The expected share of patients in the trial, and of dropouts in each arm.
    separation : float, default 1
        Multiplies `selection_index`: 0 is perfect overlap, and more is worse.
    jump_to_reference : bool, default False
        Whether trial patients who drop out lose the treatment's effect.
    names : tuple of str, optional
        The covariates' names, ``X1, X2, ...`` by default.
    same_noise : bool, default False
        Whether a patient's two outcomes come from the same uniforms. A treatment that does nothing then has no
        effect at any gamma.
    concurrent : float, default 0
        The share of the trial's patients who are randomised to its own control arm, where ``d`` is 2.
    """

    n_covariates: int
    covariates: Callable[[Array], Array]
    features: Callable[[Array], Array]
    outcome: Callable[[Array, bool, Array], Array]
    selection_index: Callable[[Array], Array]
    dropout_index: Callable[[Array], Array]
    trial_share: float = 2 / 7
    dropout: float = 0.3
    separation: float = 1.0
    jump_to_reference: bool = False
    names: tuple[str, ...] = ()
    same_noise: bool = False
    concurrent: float = 0.0

    def __post_init__(self) -> None:
        check_number("separation", self.separation)
        check_shares(self.trial_share, self.dropout)
        check_concurrent(self.concurrent)

    def __repr__(self) -> str:
        return short_repr(self)

    def follow_up(self) -> dict[str, Any]:
        """Return the argument of `DoubleMLECTData` that names any concurrent controls."""
        return concurrent_role(self.concurrent)

    def _patients(self, uniforms: Array) -> tuple[Array, Array, Array, Array]:
        """Return covariates, features, and the outcomes without and with treatment."""
        x = self.covariates(uniforms[:, 4:])
        z = self.features(x)
        treated = uniforms[:, :2] if self.same_noise else uniforms[:, 2:4]
        return x, z, self.outcome(z, False, uniforms[:, :2]), self.outcome(z, True, treated)

    def _log_odds(self, z: Array, y0: Array, y1: Array, gammas: Gammas) -> tuple[Array, Array, Array]:
        """Return the log odds of joining the trial, and of leaving each arm, less their intercepts."""
        leaving = self.dropout_index(z)
        joining = self.separation * self.selection_index(z) + gammas.gamma_s * y0
        return joining, leaving + gammas.gamma_r0 * y0, leaving + gammas.gamma_r1 * y1

    def sample(self, n_obs: int, gammas: Gammas, rng: np.random.Generator) -> pd.DataFrame:
        """Return a trial of `n_obs` patients whose selection follows the `gammas`, with covariates and features."""
        x, z, y0, y1 = self._patients(rng.random((n_obs, self.n_covariates + 4)).clip(1e-12))
        intercepts = _population(self, gammas)[0]
        trial, lost0, lost1 = rng.random((3, n_obs)) < expit(intercepts[:, None] + self._log_odds(z, y0, y1, gammas))
        treated = randomise(trial, self.concurrent, rng)
        lost = np.where(treated, lost1, lost0)
        names = [*(self.names or (f"X{j + 1}" for j in range(x.shape[1]))), *(f"Z{j + 1}" for j in range(z.shape[1]))]
        frame = pd.DataFrame(np.column_stack([x, z]), columns=names)
        y = np.where(lost, np.nan, np.where(treated, y1, y0))
        return frame.assign(y=y, d=2 * trial - treated, r=(~lost).astype(int))

    def _outcomes(self, z: Array, n_nodes: int) -> tuple[Array, Array, Array]:
        """Return quadrature weights for the outcome's uniforms, and both outcomes, shaped (node, patient)."""
        scores = np.linspace(-6, 6, n_nodes)
        uniforms = np.column_stack([ndtr(scores), np.arange(0.5, n_nodes) * _GOLDEN % 1])
        weights = np.exp(-(scores**2) / 2)
        y0, y1 = (np.array([self.outcome(z, arm, np.tile(u, (len(z), 1))) for u in uniforms]) for arm in (False, True))
        return weights[:, None] / weights.sum(), y0, y1

    def nuisances(self, frame: pd.DataFrame, gammas: Gammas) -> dict[str, object]:
        """Return the true nuisances of a sampled `frame`, by the learner's name.

        They are found by quadrature. Where the outcome is discrete, that errs by about 1% of its spread.
        """
        z = features_of(frame)
        weights, y0, y1 = self._outcomes(z, _nodes_needed(self))
        log_odds = self._log_odds(z, y0, y1, gammas)
        joins, leaves0, leaves1 = map(expit, map(np.add, _population(self, gammas)[0], log_odds))
        true: dict[str, Any] = {"ml_m": against_external(np.sum(weights * joins, axis=0), self.concurrent)}
        in_trial = weights * (joins if self.same_noise else np.ones(y1.shape))
        for digit, (in_arm, leaves, y) in enumerate([(weights * (1 - joins), leaves0, y0), (in_trial, leaves1, y1)]):
            seen = in_arm * (1 - leaves)
            true[f"ml_pi{digit}"] = np.minimum(seen.sum(axis=0) / in_arm.sum(axis=0), 1.0)
            true[f"ml_g{digit}"] = MixtureDistribution((seen / seen.sum(axis=0)).T, y.T, 0.0)
        return true

    def effects(self, frame: pd.DataFrame, gammas: Gammas) -> Array:
        """Return the true effect among trial patients with the covariates of each row of a sampled `frame`."""
        z = features_of(frame)
        weights, y0, y1 = self._outcomes(z, _nodes_needed(self))
        joins, _, leaves = map(expit, map(np.add, _population(self, gammas)[0], self._log_odds(z, y0, y1, gammas)))
        in_trial, benefiting = weights * joins / np.sum(weights * joins, axis=0), 1 - leaves * self.jump_to_reference
        if self.same_noise:
            return np.sum(in_trial * benefiting * (y1 - y0), axis=0)
        return np.sum(weights * benefiting * (y1 - np.sum(in_trial * y0, axis=0)), axis=0)

    def effect(self, gammas: Gammas) -> float:
        """Return the true effect in the trial's population, at the `gammas`."""
        return _population(self, gammas)[1]

    def residual_sd(self) -> float:
        """Return the standard deviation of the untreated outcome given the covariates."""
        return _population(self, Gammas())[2]


def check_shares(trial_share: float, dropout: float) -> None:
    """Refuse a share of the trial, or of dropouts, that is no possible proportion."""
    if not (0 < check_number("trial_share", trial_share) < 1 and 0 <= check_number("dropout", dropout) < 1):
        raise ValueError(f"trial_share and dropout must be proportions; got {trial_share}, {dropout}.")


def check_concurrent(share: float) -> None:
    """Refuse a `share` of concurrent controls that is no proportion below 1."""
    if not 0 <= check_number("concurrent", share) < 1:
        raise ValueError(f"concurrent must be a proportion below 1; got {share}.")


def tilted_draws(
    draw: Callable[[], Array], outcome: Callable[[Array], Array], gammas: Gammas, rng: np.random.Generator
) -> Array:
    """Return what concurrent controls go on to have: one of many untreated courses, chosen by exp(gamma_S * outcome).

    `draw` gives a course, as a row, for each patient.
    """
    if gammas.gamma_r0:
        raise ValueError("With concurrent controls, this design takes a true gamma_s or a true gamma_r0, but not both.")
    chosen = draw()
    size = len(chosen)
    best = np.full(size, -np.inf)
    for _ in range(_CANDIDATES):
        courses = draw()
        keys = gammas.gamma_s * outcome(courses) + rng.gumbel(size=size)
        chosen[keys > best], best = courses[keys > best], np.maximum(keys, best)
    return chosen


def intercept(log_odds: Array, share: float, weights: Array | None) -> float:
    """Return what must be added to the log odds for the mean probability to be `share`.

    The mean has any `weights`.
    """
    if share == 0:
        return -np.inf
    reach = np.abs(log_odds).max() + 40
    return float(brentq(lambda a: np.average(expit(a + log_odds), weights=weights) - share, -reach, reach, xtol=1e-9))


@lru_cache(maxsize=256)
def _nodes_needed(design: SelectionDesign) -> int:
    """Return the fewer of `_NODES` if they give the same means as the more, as they do for a smooth outcome."""
    rules = [design._outcomes(typical_features(design, 5), count) for count in _NODES]  # noqa: SLF001
    coarse, fine = (np.sum(weights * outcomes, axis=1) for weights, *outcomes in rules)
    return _NODES[bool(np.abs(coarse - fine).max() > 1e-4 * design.residual_sd())]


@lru_cache(maxsize=256)
def _population(design: SelectionDesign, gammas: Gammas) -> tuple[Array, float, float]:
    """Return the three intercepts, the true effect and the residual standard deviation."""
    uniforms = qmc.Sobol(design.n_covariates + 4, seed=0).random_base2(17).clip(1e-12)
    _, z, y0, y1 = design._patients(uniforms)  # noqa: SLF001
    joining, leaving0, leaving1 = design._log_odds(z, y0, y1, gammas)  # noqa: SLF001
    join = intercept(joining, design.trial_share, None)
    trial = expit(join + joining)
    leave0, leave1 = intercept(leaving0, design.dropout, 1 - trial), intercept(leaving1, design.dropout, trial)
    benefiting = 1 - expit(leave1 + leaving1) if design.jump_to_reference else 1.0
    effect = float(np.average(benefiting * (y1 - y0), weights=trial))
    sd = float(np.sqrt(np.mean((y0 - design.outcome(z, False, uniforms[:, 2:4])) ** 2) / 2))
    return np.array([join, leave0, leave1]), effect, sd
