"""Handing a study's assumed gammas to a user's own score or function."""

from collections.abc import Callable, Iterable
from copy import copy
from dataclasses import is_dataclass, replace
from inspect import signature
from typing import Any

from ..common.checks import few
from ..estimation.scores import Score
from .designs import Gammas

ALL_GAMMAS = "gammas"  # the argument of a function that takes all three as one `Gammas`


def gammas_of_score(score: Score) -> dict[str, float]:
    """Return those of the three gammas that a score has as attributes, with their values."""
    return {name: getattr(score, name) for name in Gammas._fields if hasattr(score, name)}


def with_gammas(score: Score, gammas: Gammas) -> Score:
    """Return a copy of a score, with each gamma that it has set to its value in `gammas`."""
    values: dict[str, Any] = {name: getattr(gammas, name) for name in gammas_of_score(score)}
    if is_dataclass(score):
        return replace(score, **values)
    changed = copy(score)
    vars(changed).update(values)
    return changed


def gamma_arguments(function: Callable[..., Any], gammas: Gammas) -> dict[str, object]:
    """Return the keyword arguments through which a function takes the `gammas`: all as one, or each by its name."""
    try:
        parameters = signature(function).parameters
    except ValueError:  # a built-in function may have no signature
        return {}
    return {name: value for name, value in {ALL_GAMMAS: gammas, **gammas._asdict()}.items() if name in parameters}


def check_takes(estimator: str, taken: Iterable[str], assumed: list[Gammas], how: str) -> None:
    """Refuse an estimator if a gamma that is not zero is `assumed`, and is not `taken`. `how` it would take one."""
    missing = [name for name in Gammas._fields if name not in taken and any(getattr(each, name) for each in assumed)]
    if missing:
        raise ValueError(
            f"The study assumes a {few(missing)} other than 0, which the estimator {estimator!r} cannot receive. "
            f"Give it {how}, or set assumed_gammas to 0."
        )
