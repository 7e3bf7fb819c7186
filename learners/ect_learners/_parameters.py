"""Refusing a parameter of the wrong type, by the constructor's own annotations."""

from functools import cache
from numbers import Integral, Real
from types import NoneType, UnionType
from typing import Any, get_args, get_type_hints

import numpy as np
from sklearn.base import BaseEstimator

_KINDS: dict[Any, tuple[Any, str]] = {
    bool: (bool | np.bool_, "True or False"),
    int: (Integral, "a whole number"),
    float: (Real, "a number"),
    NoneType: (NoneType, "None"),
}


@cache
def _simple_types(cls: type) -> dict[str, tuple[object, ...]]:
    """Return the types that each of a learner's parameters allows, where its annotation is simple."""
    try:
        hints = get_type_hints(cls.__init__) if cls.__init__.__module__.startswith(__package__) else {}  # type: ignore[misc]
    except (AttributeError, NameError):
        return {}
    types = {name: get_args(hint) if isinstance(hint, UnionType) else (hint,) for name, hint in hints.items()}
    skipped = ("return", "random_state")
    return {
        name: kinds for name, kinds in types.items() if name not in skipped and all(kind in _KINDS for kind in kinds)
    }


def check_parameters(estimator: BaseEstimator) -> None:
    """Refuse a parameter whose type is not the annotated one. Text such as "no" would otherwise count as true."""
    cls: type = type(estimator)
    for name, kinds in _simple_types(cls).items():
        value = getattr(estimator, name)
        flag = isinstance(value, bool) or (bool in kinds and isinstance(value, Integral) and value in (0, 1))
        if not (bool in kinds if flag else any(isinstance(value, _KINDS[kind][0]) for kind in kinds)):
            rule = " or ".join(_KINDS[kind][1] for kind in kinds)
            raise TypeError(f"{type(estimator).__name__}'s {name} must be {rule}; got {value!r}.")
