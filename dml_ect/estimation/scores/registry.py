"""Finding scores by name."""

from collections.abc import Callable

from ...common.checks import check_name
from .base import Score
from .built_in import BorrowingScore, DeltaScore, J2RScore, PrimaryScore, TiltingScore
from .reference import CopyIncrementsScore, CopyReferenceScore

_RESERVED = ("primary", "tilting", "j2r")
_REGISTRY: dict[str, Callable[[], Score]] = {
    score.key: score
    for score in (
        PrimaryScore,
        TiltingScore,
        J2RScore,
        DeltaScore,
        CopyIncrementsScore,
        CopyReferenceScore,
        BorrowingScore,
    )
}


def register_score(name: str, factory: Callable[[], Score]) -> None:
    """Make a score of your own available as ``score=name``.

    Parameters
    ----------
    name : str
        Any name but "primary", "tilting" and "j2r". Letter case is ignored. It replaces any other score of that name.
    factory : callable
        A `Score` subclass, or any function of no arguments that returns a score.
    """
    if not isinstance(name, str) or name.lower() in _RESERVED:
        raise ValueError(f"name must be text, and none of {', '.join(_RESERVED)}; got {name!r}.")
    if not callable(factory):
        raise TypeError(f"factory must be a Score subclass or a function that returns a Score; got {factory!r}.")
    _REGISTRY[name.lower()] = factory


def available_scores() -> list[str]:
    """Return the names of the registered scores."""
    return list(_REGISTRY)


def score_factory(name: str) -> Callable[..., Score]:
    """Return what builds the score that is registered under a `name`, or refuse the name."""
    if name.lower() in ("atte", "ate") and name.lower() not in _REGISTRY:
        raise ValueError(
            f"There is no score {name!r}. The score 'primary', which is the default, estimates IRM's ATTE: the effect "
            "in the trial's population."
        )
    check_name("score", name.lower(), _REGISTRY)
    return _REGISTRY[name.lower()]


def resolve_score(score: object) -> Score:
    """Return a `score` as an object, if it was given by its registered name."""
    if isinstance(score, str):
        score = score_factory(score)()
    if not isinstance(score, Score):
        raise TypeError(f"score must be a registered name or a Score instance, such as TiltingScore(); got {score!r}.")
    return score


def score_name(score: Score) -> str:
    """Return a `score` as text for a message: with its parameters if it prints them, and otherwise its class."""
    return type(score).__name__ if "0x" in repr(score) else repr(score)
