"""The data class of the model."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from doubleml import DoubleMLData
from numpy.typing import ArrayLike

from ect_learners.tools import check_bounds

from ..common.checks import Array, as_list, counted, few
from ..common.labels import describe_values, fold, usable_column, value_labels
from ..common.notices import Notice, announce
from ..common.tables import as_frame
from . import events, roles
from .covariates import encode
from .patients import Patients, groups_of
from .survival_notices import survival_notices
from .suspects import notice_leaks, notice_pooled_arms
from .visits import VisitColumns, read_follow_up

_ROLES = frozenset({"y_col", "d_cols", "x_cols", "z_cols", "cluster_cols"})


class DoubleMLECTData(DoubleMLData):
    """A single-arm trial and its external controls, one row a patient.

    The table is validated and copied; yours is left unchanged. The columns' roles are fixed once it is built.

    Parameters
    ----------
    data : pandas.DataFrame, polars.DataFrame or pyarrow.Table
        Both arms.
    y_col : str
        The outcome, numeric or yes/no. It may be missing for dropouts.
    d_cols : str or list of one str
        The arm (the paper's ``S``).
    x_cols : list of str, optional
        Baseline covariates. By default every other column, with a notice that lists them.
    categorical : list of str, optional
        Covariates whose numbers are codes. Text and category columns need no listing.
    r_col : str, optional
        1 for patients without an intercurrent event (the paper's ``R``). By default, those with an outcome.
    trial_value, control_value : scalar or list, optional
        The arm column's values. 1/0, True/False and Y/N need neither, other labels need one, and three or
        more arms need both; rows of other arms are then left out, with a notice.
    concurrent_value : scalar or list, optional
        That of a hybrid trial's own, randomised controls. `control_value` is then that of the external ones.
    cluster_cols : str or list of one str, optional
        Sites or registries whose patients are not independent.
    id_col : str, optional
        A patient identifier, checked for repeats.
    bounds : pair of float, optional
        The lowest and the highest possible outcome; either may be None. By default an end is closed where
        outcomes pile up at it.
    earlier_cols : list of str, optional
        The outcome at earlier visits, in order. One that is empty for a whole arm is not among that arm's visits.
    varying_cols : dict of list, optional
        For each time-varying covariate, a numeric column, or None, for each earlier visit.
    reason_col : str, optional
        Why each dropout left.
    ignorable : list, optional
        The reasons that say nothing about the outcome. Those dropouts are never tilted or shifted, and never jump.
    composite : dict, optional
        The outcome that each of some reasons counts as, such as ``{"Lack of efficacy": 0}``.
    event_col : str, optional
        Makes `y_col` a time to event: 1 for an event and 0 for censoring. The effect is then in the restricted mean.
    censor_col : str, optional
        The same in ADaM's convention: 0 for an event, and a positive code for each kind of censoring. Without a
        `reason_col` those codes are the reasons.
    horizon : float, optional
        The time up to which survival is compared. Both arms must have been followed that long.
    time_unit : str, optional
        Such as "days", for sentences and plots.

    Attributes
    ----------
    notices : list of Notice
        What was found in the table.
    kept_rows : ndarray of bool
        Which of the table's rows are in either arm.
    patients : object
        The encoded arrays, for the package's own use.
    """

    def __init__(
        self,
        data: Any,
        y_col: str,
        d_cols: str | Sequence[str],
        x_cols: str | Sequence[str] | None = None,
        *,
        categorical: str | Sequence[str] | None = None,
        r_col: str | None = None,
        trial_value: Any = None,
        control_value: Any = None,
        concurrent_value: Any = None,
        cluster_cols: str | Sequence[str] | None = None,
        id_col: str | None = None,
        bounds: Sequence[float | None] | None = None,
        earlier_cols: str | Sequence[str] | None = None,
        varying_cols: Mapping[str, Sequence[str | None]] | None = None,
        reason_col: str | None = None,
        ignorable: Any = None,
        composite: Mapping[Any, float] | None = None,
        event_col: str | None = None,
        censor_col: str | None = None,
        horizon: float | None = None,
        time_unit: str | None = None,
    ) -> None:
        data = as_frame("data", data)
        self.notices: list[Notice] = []
        given = {"outcome": y_col, "arm": d_cols, "completion": r_col, "cluster": cluster_cols, "id": id_col}
        untimed = {"r_col": r_col, "bounds": bounds, "earlier_cols": earlier_cols, "composite": composite}
        status = events.status_column(event_col, censor_col, {"horizon": horizon, "time_unit": time_unit}, untimed)
        own_reasons = status is None or reason_col is None or fold(reason_col) != fold(status)
        named = _find_roles(data, given | {"reason": reason_col if own_reasons else None, "event": status})
        reason = named.get("reason", named.get("event") if censor_col is not None or not own_reasons else None)
        visits = VisitColumns.find(data, earlier_cols, varying_cols, reason, ignorable, composite)
        covariates = self._find_covariates(data, x_cols, named, visits.measured)
        listed = [usable_column(data, name) for name in as_list(categorical)]
        if stray := [name for name in listed if name not in covariates]:
            raise ValueError(f"categorical lists {few(stray)}, which must also be among the covariates.")

        arm, labels = data[named["arm"]], value_labels(data, named["arm"])
        in_trial, is_control, concurrent = roles.read_groups(arm, trial_value, control_value, concurrent_value, labels)
        self.kept_rows = in_trial | is_control
        if not self.kept_rows.all():
            others = describe_values(arm[~self.kept_rows], labels)
            message = f"{counted((~self.kept_rows).sum(), 'row')} in other arms of {arm.name!r} left out: {others}."
            self.notices.append(Notice("other_arms", message))
            data, in_trial = data[self.kept_rows], in_trial[self.kept_rows]
        groups = groups_of(in_trial, None if concurrent is None else concurrent[self.kept_rows])
        if "id" in named:
            roles.check_identifiers(data[named["id"]])
        else:
            self.notices += roles.notice_repeats(data)
        if len(as_list(trial_value)) < 2:  # several values pool arms on purpose
            self.notices += notice_pooled_arms(data, named["arm"], in_trial)
        completed = None
        if "completion" in named:
            completed = roles.read_completion(data[named["completion"]], value_labels(data, named["completion"]))
        column, labels, survival = data[named["outcome"]], value_labels(data, named["outcome"]), None
        if status is None:
            y = roles.read_outcome(column, labels, completed, self.notices)
        else:
            time, status = events.read_times(column, labels, self.notices), named["event"]
            event = events.read_events(data[status], value_labels(data, status), censor_col is not None, self.notices)
            survival = events.cut_at(time, event, horizon, time_unit, groups)
            y, bounds = np.where(survival.completed, survival.time, np.nan), (0.0, survival.horizon)
        follow_up, y = read_follow_up(data, visits, str(named["outcome"]), y, groups, self.notices)
        frame = self._encode(data, named, covariates, listed, groups, y)
        self.patients: Patients = replace(self.patients, stated_bounds=check_bounds(bounds, y), follow_up=follow_up)
        if survival is not None:
            self.patients = replace(self.patients, two_valued=False, survival=survival)
            self.notices += survival_notices(self.patients)
        self.notices += notice_leaks(self.patients)

        self._r_col = str(named["completion"]) if "completion" in named else None
        self._id_col = str(named["id"]) if "id" in named else None
        outcome = str(named["outcome"])
        frame[outcome] = self.patients.completed.astype(float)  # the base class refuses a missing outcome
        super().__init__(
            frame,
            outcome,
            str(named["arm"]),
            [str(name) for name in covariates],
            cluster_cols=str(named["cluster"]) if "cluster" in named else None,
            force_all_x_finite=False,
        )
        self.data[outcome] = y if survival is None else time
        for name in [*visits.measured, *as_list(visits.reason), *as_list(status)]:
            self.data[str(name)] = data[name].to_numpy(copy=True)
        self._built = True
        announce(self.notices)

    def _find_covariates(self, data: pd.DataFrame, x_cols: Any, named: dict[str, Any], later: list[Any]) -> list[Any]:
        taken = [*named.values(), *later]
        if twice := {name for name in later if taken.count(name) > 1}:
            raise ValueError(
                f"{few(twice)} cannot be measured at an earlier visit and have another role, or two visits."
            )
        if x_cols is None:
            covariates = [usable_column(data, column) for column in data.columns if column not in taken]
            message = f"Every other column is used as a covariate: {few(covariates, 20)}. Each must predate treatment."
            self.notices.append(Notice("default_covariates", message))
        else:
            covariates = [usable_column(data, name) for name in as_list(x_cols)]
        if not covariates:
            raise ValueError("At least one covariate is needed.")
        for role, column in named.items():
            if column in covariates:
                raise ValueError(f"{column!r} is the {role} column, so it cannot also be a covariate.")
        if after := [name for name in covariates if name in later]:
            raise ValueError(f"{few(after)} was measured after baseline, so it cannot also be a covariate.")
        if twice := {name for name in covariates if covariates.count(name) > 1}:
            raise ValueError(f"The covariates list {few(twice)} more than once.")
        return covariates

    def _encode(
        self,
        data: pd.DataFrame,
        named: dict[str, Any],
        names: list[Any],
        listed: list[Any],
        groups: dict[str, Array],
        y: Array,
    ) -> pd.DataFrame:
        """Build the arrays, and return the cleaned table."""
        completed, in_trial, concurrent = ~np.isnan(y), groups["trial"], groups.get("concurrent")
        if not all(completed[rows].any() for rows in groups.values()):
            bare = Patients(np.empty(0), y, in_trial, completed, None, {}, [], False, concurrent=concurrent)
            raise ValueError(f"Each arm needs patients who completed ({bare.describe_counts()}).")
        encoded = {str(name): encode(data, name, name in listed, groups, self.notices) for name in names}
        clusters = roles.read_clusters(data[named["cluster"]], groups, self.notices) if "cluster" in named else None
        ends = np.cumsum([len(covariate.names) for covariate in encoded.values()])
        x = np.concatenate([covariate.matrix for covariate in encoded.values()], axis=1, dtype=float)
        self.patients = Patients(
            np.ascontiguousarray(x),
            y,
            in_trial,
            completed,
            clusters,
            dict(zip(encoded, np.split(np.arange(ends[-1]), ends[:-1]), strict=True)),
            [name for covariate in encoded.values() for name in covariate.names],
            len(pd.unique(y[completed])) <= 2,
            concurrent=concurrent,
        )
        columns = {name: covariate.clean for name, covariate in encoded.items()}
        cleaned = {"arm": in_trial.astype(int), "completion": completed.astype(int), "cluster": clusters}
        cleaned["id"] = data[named["id"]].to_numpy(copy=True) if "id" in named else None
        columns |= {str(named[role]): values for role, values in cleaned.items() if role in named}
        return pd.DataFrame(columns, index=data.index, copy=False)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in _ROLES and getattr(self, "_built", False):
            raise AttributeError(f"{name} cannot be changed, as fitted models rely on it. Build a new DoubleMLECTData.")
        super().__setattr__(name, value)

    def __str__(self) -> str:
        heading = super().__str__().replace("DoubleMLData", "DoubleMLECTData", 1)
        return f"{heading}\n------------------ Patients          ------------------\n{self.counts}"

    @classmethod
    def from_arrays(
        cls,
        x: ArrayLike,
        y: ArrayLike,
        d: ArrayLike,
        *,
        r: ArrayLike | None = None,
        cluster_vars: ArrayLike | None = None,
    ) -> Self:
        """Build the data from arrays, naming the columns ``X1, X2, ..., y, d, r`` and ``cluster_var``.

        Parameters
        ----------
        x : array-like of shape (n_obs, n_covariates)
            Covariates.
        y, d : array-like of shape (n_obs,)
            The outcome, NaN for dropouts, and the arm, 1 in the trial.
        r, cluster_vars : array-like of shape (n_obs,), optional
            Completion and clusters.

        Returns
        -------
        DoubleMLECTData
        """
        frame = pd.DataFrame(x).reset_index(drop=True)
        frame.columns = covariates = [f"X{j + 1}" for j in range(frame.shape[1])]
        for name, values in {"y": y, "d": d, "r": r, "cluster_var": cluster_vars}.items():
            if values is not None:
                if np.shape(values) not in ((len(frame),), (len(frame), 1)):
                    raise ValueError(f"{name} needs one value for each of {len(frame)} rows; got {np.shape(values)}.")
                frame[name] = np.ravel(values)
        clusters = None if cluster_vars is None else "cluster_var"
        return cls(frame, "y", "d", covariates, r_col=None if r is None else "r", cluster_cols=clusters)

    @property
    def x(self) -> Array:
        """The encoded covariates, whose columns are `feature_names`."""
        return self.patients.x

    @property
    def y(self) -> Array:
        """The outcome, NaN for dropouts. For a time to event it is ``min(time, horizon)``, where that is known."""
        return self.patients.y

    @property
    def r(self) -> Array:
        """1 for patients who completed and 0 for dropouts."""
        return self.patients.completed.astype(int)

    @property
    def r_col(self) -> str | None:
        """The completion column, if one was named."""
        return self._r_col

    @property
    def id_col(self) -> str | None:
        """The identifier column, if one was named."""
        return self._id_col

    @property
    def labels(self) -> pd.Index:
        """The patients' identifiers, or else the table's index."""
        return self.data.index if self.id_col is None else pd.Index(self.data[self.id_col])

    @property
    def feature_names(self) -> list[str]:
        """The names of the columns of `x`: one for a number, and one for each level of a category."""
        return list(self.patients.feature_names)

    @property
    def binary_outcome(self) -> bool:
        """Whether every observed outcome is 0 or 1."""
        return self.patients.is_binary

    @property
    def bounds(self) -> tuple[float, float]:
        """The outcome's floor and ceiling, stated or found; infinite where an end is open."""
        return self.patients.bounds

    @property
    def counts(self) -> pd.DataFrame:
        """Patients by group and completion: ``trial``, the external ``control``, and any ``concurrent``."""
        return self.patients.counts()


def _find_roles(data: pd.DataFrame, given: dict[str, Any]) -> dict[str, Any]:
    named: dict[str, Any] = {}
    for role, value in given.items():
        names = as_list(value)
        if len(names) > 1 or (not names and role in ("outcome", "arm")):
            raise ValueError(f"Exactly one {role} column is supported; got {value!r}.")
        if names:
            column = usable_column(data, names[0])
            if column in named.values():
                other = next(earlier for earlier in named if named[earlier] == column)
                raise ValueError(f"{column!r} cannot be both the {other} column and the {role} column.")
            named[role] = column
    return named


def as_ect_data(data: Any) -> DoubleMLECTData:
    """Return DoubleML data as ours. The selection variable of `DoubleMLSSMData` is completion."""
    if isinstance(data, DoubleMLECTData):
        return data
    if not isinstance(data, DoubleMLData):
        raise TypeError(
            f"The data must be DoubleMLECTData, DoubleMLData or DoubleMLSSMData; got {type(data).__name__}."
        )
    if data.z_cols is not None:
        raise ValueError(f"The model has no use for instruments, but the data has z_cols={data.z_cols!r}.")
    if getattr(data, "t_col", None) is not None:
        raise ValueError(f"The model needs one row a patient, but {type(data).__name__} has a time column.")
    completion = getattr(data, "s_col", None)
    return DoubleMLECTData(
        data.data, data.y_col, data.d_cols, data.x_cols, r_col=completion, cluster_cols=data.cluster_cols
    )
