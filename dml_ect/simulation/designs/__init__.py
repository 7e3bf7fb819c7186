"""Simulated trials whose true effect is known."""

from dataclasses import fields, is_dataclass, replace
from typing import Any, Literal, overload

import numpy as np
import pandas as pd

from ...api.data import DoubleMLECTData
from ...common.checks import Array, check_int, check_name, check_number
from ...common.runtime import check_seed, derive_seed
from ...ingest.findings import FINDINGS
from .built_in import BUILT_IN
from .design import Design, Gammas, seen_covariates

_DESIGNS = dict(BUILT_IN)


def register_design(name: str, design: Design) -> None:
    """Make a design of your own available by name.

    Parameters
    ----------
    name : str
        Any name but a built-in one.
    design : Design
        The design.
    """
    if name in BUILT_IN or not isinstance(design, Design):
        raise ValueError(f"register_design needs a new name and a Design instance; got {name!r} and {design!r}.")
    _DESIGNS[name] = design


def get_design(design: str | Design | type[Design], **options: Any) -> Design:
    """Return a design, with options such as ``trial_share``, ``dropout`` or ``separation`` changed.

    Parameters
    ----------
    design : str or Design
        A registered name, a design, or a subclass of `Design`.
    **options
        Fields of the design to replace, or the arguments of that class.

    Returns
    -------
    Design
    """
    if isinstance(design, type) and issubclass(design, Design):
        return design(**options)
    if not isinstance(design, Design):
        check_name("design", design, _DESIGNS)
        design = _DESIGNS[design]
    chosen: Any = design
    for option in options:
        check_name("design option", option, [f.name for f in fields(chosen)] if is_dataclass(chosen) else [])
    return replace(chosen, **options) if options else chosen


def as_data(frame: pd.DataFrame, design: Design, covariates: list[str]) -> DoubleMLECTData:
    """Return a design's sample as the model's data."""
    options: dict[str, Any] = {"r_col": "r" if "r" in frame else None, "earlier_cols": design.earlier_visits()}
    options["accept"] = dict.fromkeys(FINDINGS, "The data are simulated, and so are what their design makes them.")
    return DoubleMLECTData(frame, "y", "d", covariates, **(options | design.follow_up()))


def true_effect(
    design: str | Design = "paper", gamma_s: float = 0.0, gamma_r0: float = 0.0, gamma_r1: float = 0.0, **options: Any
) -> float:
    """Return the effect in the trial's population that `make_ect_data` has with the same arguments.

    Parameters
    ----------
    design, gamma_s, gamma_r0, gamma_r1, **options
        As in `make_ect_data`.

    Returns
    -------
    float
    """
    return get_design(design, **options).effect(Gammas(gamma_s, gamma_r0, gamma_r1))


@overload
def make_ect_data(
    n_obs: int = ...,
    design: str | Design = ...,
    gamma_s: float = ...,
    gamma_r0: float = ...,
    gamma_r1: float = ...,
    return_type: Literal["DoubleMLECTData"] | type[DoubleMLECTData] = ...,
    random_state: int | None = ...,
    **options: Any,
) -> DoubleMLECTData: ...


@overload
def make_ect_data(
    n_obs: int = ...,
    design: str | Design = ...,
    gamma_s: float = ...,
    gamma_r0: float = ...,
    gamma_r1: float = ...,
    *,
    return_type: Literal["DataFrame"],
    random_state: int | None = ...,
    **options: Any,
) -> pd.DataFrame: ...


@overload
def make_ect_data(
    n_obs: int = ...,
    design: str | Design = ...,
    gamma_s: float = ...,
    gamma_r0: float = ...,
    gamma_r1: float = ...,
    *,
    return_type: Literal["array"],
    random_state: int | None = ...,
    **options: Any,
) -> tuple[Array, Array, Array, Array]: ...


@overload
def make_ect_data(
    n_obs: int = ...,
    design: str | Design = ...,
    gamma_s: float = ...,
    gamma_r0: float = ...,
    gamma_r1: float = ...,
    return_type: str | type = ...,
    random_state: int | None = ...,
    **options: Any,
) -> Any: ...


def make_ect_data(
    n_obs: int = 700,
    design: str | Design = "paper",
    gamma_s: float = 0.0,
    gamma_r0: float = 0.0,
    gamma_r1: float = 0.0,
    return_type: str | type = "DoubleMLECTData",
    random_state: int | None = None,
    **options: Any,
) -> Any:
    """Simulate a single-arm trial with external controls and dropout.

    Parameters
    ----------
    n_obs : int, default 700
        Patients in both arms together.
    design : str or Design, default "paper"
        "paper", "paper-as-printed", "jump-to-reference", "interactions", "skewed", "heteroscedastic",
        "bimodal", "binary", "floor", "ceiling", "zero-mass", "counts", "long-tail", "spread-interaction",
        "spread-diagonal", "skew-side", "responders", "demo";
        with several visits "visits", "visits-bounded", "visits-binary" and "demo-visits"; with a time to event
        "survival", "survival-rare", "survival-entry" and "survival-competing";
        with concurrent controls "hybrid" and "hybrid-null"; or your own.
    gamma_s, gamma_r0, gamma_r1 : float, default 0
        The true departures from the primary analysis's assumptions.
    return_type : {"DoubleMLECTData", "DataFrame", "array"}, default "DoubleMLECTData"
        The DataFrame also holds the true features ``Z1, Z2, ...``. "array" gives ``(x, y, d, r)``.
        Concurrent controls have a ``d`` of 2.
    random_state : int, optional
        By default NumPy's global state.
    **options
        ``trial_share``, ``dropout``, ``separation`` and ``concurrent``, as in `SelectionDesign`. With several
        visits, also ``n_visits`` and ``added_effect``. A time to event has ``censoring``, a multiple, in place of
        ``dropout``, and ``horizon`` and ``jump_to_reference``.

    Returns
    -------
    DoubleMLECTData, pandas.DataFrame or tuple of ndarray

    Examples
    --------
    >>> make_ect_data(300, "binary", dropout=0.1, random_state=1).n_obs
    300
    """
    name = getattr(return_type, "__name__", str(return_type))
    kind = {"ndarray": "array"}.get(name, name)
    check_name("return_type", kind, ("DoubleMLECTData", "DataFrame", "array"))
    gammas = Gammas(*map(check_number, Gammas._fields, (gamma_s, gamma_r0, gamma_r1)))
    rng = np.random.default_rng(derive_seed(check_seed(random_state), "data"))
    chosen = get_design(design, **options)
    frame = chosen.sample(check_int("n_obs", n_obs, 1), gammas, rng)
    if kind == "DataFrame":
        return frame
    data = as_data(frame, chosen, seen_covariates(frame, chosen))
    arm = data.d + 2 * data.patients.groups.get("concurrent", 0)
    return (data.x, data.y, arm, data.r) if kind == "array" else data
