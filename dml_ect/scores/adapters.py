"""The score classes, and the registry that finds them by name."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from .._checks import Array, check_name, check_number
from ..crossfit import Nuisances
from .arms import ArmTerms, completer_terms, control_arm, trial_arm


@dataclass(frozen=True)
class ScoreTerms:
    """Each patient's contribution to the two arms' means in the trial's population.

    The sum of either array, divided by the number of trial patients, estimates that arm's mean. In
    DoubleML's terms, ``psi_a = -S / p`` and ``psi_b = (trial - control) / p``, with ``p`` the trial's share.

    Attributes
    ----------
    trial, control : ndarray of shape (n_obs,)
        The terms of the mean with treatment, and without it.
    """

    trial: Array
    control: Array
    _arms: dict[str, ArmTerms] = field(default_factory=dict, repr=False)


class Score(ABC):
    """Base class of scores. A subclass implements `terms`."""

    @abstractmethod
    def terms(self, nuisances: Nuisances) -> ScoreTerms:
        """Return the patients' terms for one repetition of the cross-fit."""


class _TiltedScore(Score):
    def __post_init__(self: Any) -> None:
        for parameter in fields(self):
            object.__setattr__(self, parameter.name, check_number(parameter.name, getattr(self, parameter.name)))


@dataclass(frozen=True)
class TiltingScore(_TiltedScore):
    """The score when each unobserved outcome distribution is a tilted copy of an observed one.

    Each gamma is a log odds ratio per unit of outcome. A positive value gives the unobserved patients higher
    outcomes than observed ones with the same covariates.

    Parameters
    ----------
    gamma_s : float, default 0
        Trial patients, had they not been treated, against the external controls.
    gamma_r0, gamma_r1 : float, default 0
        Dropouts against completers, among the controls and in the trial.
    """

    gamma_s: float = 0.0
    gamma_r0: float = 0.0
    gamma_r1: float = 0.0

    def terms(self, nuisances: Nuisances) -> ScoreTerms:
        """Return the patients' terms for one repetition of the cross-fit."""
        trial = trial_arm(nuisances, np.array([self.gamma_r1]))
        control = control_arm(nuisances, np.array([self.gamma_s]), np.array([self.gamma_r0]))
        return ScoreTerms(trial.terms[0], control.terms[0], {"trial": trial, "control": control})


@dataclass(frozen=True)
class PrimaryScore(Score):
    """The doubly robust score when controls are exchangeable and dropout is at random, given the covariates."""

    def terms(self, nuisances: Nuisances) -> ScoreTerms:
        """Return the patients' terms for one repetition of the cross-fit."""
        return TiltingScore().terms(nuisances)


@dataclass(frozen=True)
class J2RScore(_TiltedScore):
    """The jump-to-reference score: trial patients who drop out fare as they would have without treatment.

    Parameters
    ----------
    gamma_s, gamma_r0 : float, default 0
        As in `TiltingScore`.
    """

    gamma_s: float = 0.0
    gamma_r0: float = 0.0

    def terms(self, nuisances: Nuisances) -> ScoreTerms:
        """Return the patients' terms for one repetition of the cross-fit."""
        gammas = np.array([self.gamma_s]), np.array([self.gamma_r0])
        untreated = control_arm(nuisances, *gammas).terms[0]
        jump = control_arm(nuisances, *gammas, jump=True)
        return ScoreTerms(untreated + completer_terms(nuisances) - jump.terms[0], untreated, {"control": jump})


_BUILT_IN: dict[str, Callable[[], Score]] = {"primary": PrimaryScore, "tilting": TiltingScore, "j2r": J2RScore}
_REGISTRY = dict(_BUILT_IN)


def register_score(name: str, factory: Callable[[], Score]) -> None:
    """Make a score of your own available as ``score=name``.

    Parameters
    ----------
    name : str
        Any name but a built-in one. Letter case is ignored, and registering it again replaces it.
    factory : callable
        A `Score` subclass, or any function of no arguments that returns a score.
    """
    if not isinstance(name, str) or name.lower() in _BUILT_IN:
        raise ValueError(f"name must be text, and none of {', '.join(_BUILT_IN)}; got {name!r}.")
    if not callable(factory):
        raise TypeError(f"factory must be a Score subclass or a function that returns a Score; got {factory!r}.")
    _REGISTRY[name.lower()] = factory


def available_scores() -> list[str]:
    """Return the names of the registered scores."""
    return list(_REGISTRY)


def resolve_score(score: Any) -> Score:
    if isinstance(score, str):
        check_name("score", score.lower(), _REGISTRY)
        score = _REGISTRY[score.lower()]()
    if not isinstance(score, Score):
        raise TypeError(f"score must be a registered name or a Score instance, such as TiltingScore(); got {score!r}.")
    return score


def evaluate(score: Score, nuisances: Nuisances) -> ScoreTerms:
    """Return a score's terms, checked so that a faulty score cannot pass for a result."""
    terms = score.terms(nuisances)
    if not isinstance(terms, ScoreTerms):
        raise TypeError(f"{type(score).__name__}.terms must return ScoreTerms; got {type(terms).__name__}.")
    for values in (terms.trial, terms.control):
        if np.shape(values) != nuisances.outcome.shape or not np.isfinite(values).all():
            raise ValueError(f"{score!r} must give one finite term for each patient. A dropout's outcome is NaN.")
    return terms
