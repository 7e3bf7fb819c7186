"""The seam between a score and the sensitivity analyses: its parameters, and its parts at any values of them."""

from dataclasses import dataclass, fields, is_dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...cohort.controls import ARMS
from ...cohort.groups import Groups
from ...common.checks import Array, as_list, check_name
from ..arms.terms import ArmTerms
from ..crossfit import HeldOut
from ..endpoints import arms_of
from ..inference.target import Target
from .base import Parameter, Score, ScoreTerms
from .built_in import PartedScore, PrimaryScore, TiltingScore, comparisons_of, is_parted
from .evaluation import evaluate
from .joining import joined_arm
from .published import suited

# A grid's table and a tipping point have these beside the parameters, and `sensitivity_grid` these arguments.
_TAKEN = (
    *("coef", "se", "lower", "upper", "pval", "ess", "reliable", "band_lower", "band_upper"),
    *("joint", "parameter", "criterion", "status", "multiple", "searched_from", "searched_to", "mean_shift"),
    *("score", "calibration", "inference", "n_boot", "n_jobs"),
)


@dataclass(frozen=True)
class Family:
    """A score over all values of its parameters. Those on the controls' side come first.

    The effect is a sum of one part from each side, so a grid evaluates each side's settings once. If a parameter
    may change both arms, all are on the controls' side, and it supplies both.
    """

    score: Score
    parameters: tuple[Parameter, ...]
    n_control: int

    @property
    def names(self) -> list[str]:
        """The parameters' names, in order."""
        return [parameter.name for parameter in self.parameters]

    @property
    def parted(self) -> PartedScore | None:
        """The score, if it is a built-in one that takes many settings at once, and otherwise None."""
        return self.score if isinstance(self.score, PartedScore) and is_parted(self.score) else None

    @property
    def key(self) -> str:
        """The score's name in results.json."""
        return type(self.score).__name__ if self.parted is None else self.parted.key

    @property
    def title(self) -> str:
        """The score's name in a sentence."""
        return self.key if self.parted is None else self.parted.title

    @cached_property
    def is_split(self) -> bool:
        """Whether every parameter concerns one arm alone, so that the arms can be evaluated apart."""
        return all(parameter.arm for parameter in self.parameters)

    def parts(self, side: str, nuisances: HeldOut, settings: Array) -> dict[str, ArmTerms]:
        """Return, by arm, the parts that a side supplies. `settings` has one column for each of its parameters."""
        if self.parted is not None:
            part = self.parted.trial_part if side == "trial" else self.parted.control_part
            comparisons = comparisons_of(self.score, nuisances)
            by_comparison = [part(arms_of(each.nuisances), *settings.T) for each in comparisons]
            return {side: joined_arm(nuisances, comparisons, side, by_comparison)}
        supplied = [side] if self.is_split else ARMS if side == "control" else []
        names = self.names[: self.n_control] if side == "control" else self.names[self.n_control :]
        by_setting = [self._terms(nuisances, dict(zip(names, row, strict=True))) for row in settings.tolist()]
        if self.is_split:
            self._check_split(side, nuisances, by_setting)
        parts = {}
        for arm in supplied:
            terms = np.array([getattr(each, arm) for each in by_setting], dtype=float)
            means = [Target.of(nuisances).mean(terms)]
            parts[arm] = _as_weighted(nuisances, arm, by_setting).moved(nuisances, terms, means)
        return parts

    def _terms(self, nuisances: HeldOut, values: dict[str, float]) -> ScoreTerms:
        """Return the score's terms in one repetition, at some parameters' `values` and with the others at 0."""
        score: Any = self.score
        return evaluate(replace(score, **dict.fromkeys(self.names, 0.0) | values), nuisances)

    def _check_split(self, side: str, nuisances: HeldOut, by_setting: list[ScoreTerms]) -> None:
        """Refuse a family in which a parameter of one `side` changes the other side's terms."""
        other = ARMS[side == "trial"]
        start = getattr(self._terms(nuisances, {}), other)
        if any(np.abs(getattr(terms, other) - start).max() > 1e-9 * np.abs(start).max() for terms in by_setting):
            raise ValueError(
                f"A parameter of {self.key} with arm={side!r} changes the {other} terms too. Leave its arm unset."
            )


def _as_weighted(nuisances: HeldOut, arm: str, by_setting: list[ScoreTerms]) -> ArmTerms:
    """Return the state of the weights that a user's score passed on from a built-in one, or else the primary's."""
    if not all(arm in terms.parts for terms in by_setting):
        return PrimaryScore().terms(nuisances).parts[arm]
    parts = [terms.parts[arm] for terms in by_setting]
    ess, support = (np.concatenate([getattr(part, name) for part in parts]) for name in ("ess", "support"))
    gamma_s, gamma_r = (np.hstack([part.tilts[i] for part in parts]) for i in range(2))
    return ArmTerms(parts[0].terms, None, ess, {"weights": support}, tilts=(gamma_s, gamma_r))


def named_parameters(score: Score) -> list[Parameter]:
    """Return the parameters that a score names. An attribute of that name which holds anything else is the user's."""
    named = getattr(type(score), "parameters", ())
    listed = as_list(named) if isinstance(named, list | tuple | str) else []
    return [Parameter(each) if isinstance(each, str) else each for each in listed if isinstance(each, str | Parameter)]


def family_of(score: Score, groups: Groups) -> Family:
    """Return the family of a score for some patients. The primary score is the origin of the tilting one."""
    score = suited(TiltingScore() if type(score) is PrimaryScore else score, groups.controls)
    listed = named_parameters(score)
    if not listed:
        raise ValueError(
            f"{score!r} names no parameters to vary. Pass score='tilting', 'delta' or 'j2r', or list a score's own "
            "fields under `parameters`."
        )
    if not is_dataclass(score):
        raise TypeError(f"{type(score).__name__} names parameters, so it must be a dataclass with those fields.")
    names = [parameter.name for parameter in listed]
    for name in names:
        check_name(f"field of {type(score).__name__}", name, [field.name for field in fields(score)])
        if name in _TAKEN or names.count(name) > 1:
            raise ValueError(f"A parameter cannot be called {name!r}: that name is taken.")
    trial = [each for each in listed if each.arm == "trial"] if all(each.arm for each in listed) else []
    control = [each for each in listed if each not in trial]
    return Family(score, (*control, *trial), len(control))
