"""Subgroup effects, and best linear predictors of the effect, in the trial's population."""

import copy
from typing import Any

import numpy as np
import pandas as pd

from ..common.checks import Array, check_flag, counted, few
from ..common.notebook import html_sections
from ..common.notices import Notice, announce
from ..common.tables import as_frame
from ..data import DoubleMLECTData
from ..scores.estimates import Estimates, normal_quantile, standard_errors
from ..scores.scored import Scored
from .framework import ECTFramework, make_framework

_FEWEST_COMPLETERS = 10


def by_patient(data: DoubleMLECTData, name: str, table: Any) -> pd.DataFrame:
    """Return a table with one row a patient, taken by position."""
    frame = table.to_frame() if isinstance(table, pd.Series) else as_frame(name, table)
    kept, index = data.kept_rows, data.data.index
    if len(frame) not in (data.n_obs, len(kept)) or not frame.shape[1]:
        raise ValueError(f"{name} needs one row for each of the {data.n_obs} patients; got shape {frame.shape}.")
    frame = frame if len(frame) == data.n_obs else frame[kept]
    reordered = index.is_unique and not frame.index.equals(index) and frame.index.isin(index).all()
    if reordered and not isinstance(frame.index, pd.RangeIndex):
        raise ValueError(f"{name} has the data's index in another order. Put its rows in the data's order.")
    return frame


def group_indicators(groups: pd.DataFrame) -> pd.DataFrame:
    """Return 0/1 columns for mutually exclusive groups, given as such or as one column of labels."""
    if groups.isna().any(axis=None):
        raise ValueError("groups has missing values. Give those patients a group of their own.")
    if groups.shape[1] == 1 and groups.dtypes.iloc[0].kind != "b":
        return pd.get_dummies(groups.iloc[:, 0].astype(object), prefix="Group")
    if not groups.isin([0, 1]).all(axis=None) or (groups.sum(axis=1) > 1).any():
        raise ValueError("groups must be one column of labels, or 0/1 columns of groups that do not overlap.")
    return groups


class TrialPopulationBLP:
    """The best linear predictor of the treatment effect among trial patients, made by `cate` or `gate`.

    It solves ``sum(b * (psi_b + psi_a * b @ beta)) = 0`` for the basis ``b``. DoubleML's own predictor assumes
    a constant ``psi_a``, and would be wrong here.

    Attributes
    ----------
    basis : pandas.DataFrame
        The basis, one row a patient.
    framework : doubleml.DoubleMLFramework
        The coefficients, for joint inference and contrasts.
    """

    def __init__(self, scored: Scored, basis: pd.DataFrame, is_gate: bool, seed: int | None) -> None:
        self.basis = basis
        self._is_gate = is_gate
        self._seed = seed
        patients, values = scored.fit.patients, self._values(basis)
        if is_gate:
            _check_groups(values, basis.columns, patients.strata)
        trial = values[patients.in_trial]
        if np.linalg.matrix_rank(trial / np.maximum(np.abs(trial).max(axis=0), 1e-300)) < values.shape[1]:
            raise ValueError("The columns of the basis are collinear among trial patients. Drop the redundant ones.")
        weights = np.linalg.solve(trial.T @ trial, values.T)
        terms = scored.effect_terms
        self._all_coef = weights @ terms.T
        residuals = terms - self._all_coef.T @ values.T * patients.in_trial
        self._influence = patients.by_unit(weights[:, None, :] * residuals)
        errors = standard_errors(self._influence)
        estimates = (
            scored.group_effects(values.T, self._all_coef, errors) if is_gate else Estimates(self._all_coef, errors)
        )
        self.framework = make_framework(estimates, self._influence, [str(c) for c in basis.columns], seed)

    @staticmethod
    def _values(basis: pd.DataFrame) -> Array:
        values = basis.to_numpy(dtype=float, na_value=np.nan)
        if not np.isfinite(values).all():
            raise ValueError(
                f"The basis has missing or infinite values in {few(basis.columns[~np.isfinite(values).all(0)])}."
            )
        return values

    @property
    def coef(self) -> Array:
        """The coefficients; for `gate`, the groups' effects."""
        return self.framework.thetas

    @property
    def se(self) -> Array:
        """Their standard errors."""
        return self.framework.ses

    @property
    def summary(self) -> pd.DataFrame:
        """Coefficients, standard errors, p-values and 95% intervals."""
        return self.framework.summary

    def __str__(self) -> str:
        return f"================== Effects in the trial population ==================\n{self.summary}"

    def _repr_html_(self) -> str:
        return html_sections({"Effects in the trial population": self.summary})

    def confint(
        self, basis: pd.DataFrame | None = None, joint: bool = False, level: float = 0.95, n_rep_boot: int = 500
    ) -> pd.DataFrame:
        """Return the predicted effects with their intervals.

        Parameters
        ----------
        basis : pandas.DataFrame, optional
            The points to predict at. By default each group for `gate`, and each patient for `cate`.
        joint : bool, default False
            Whether the intervals hold together.
        level : float, default 0.95
            The confidence level.
        n_rep_boot : int, default 500
            Bootstrap draws for joint intervals.

        Returns
        -------
        pandas.DataFrame
            The lower end, ``effect`` and the upper end, as DoubleML lays them out.
        """
        if basis is None and self._is_gate:
            predicted, index = copy.copy(self.framework), self.basis.columns
        else:
            basis = self.basis if basis is None else basis
            predicted, index = self._predict(basis), basis.index
        normal_quantile(level)
        if check_flag("joint", joint):
            predicted.bootstrap("normal", n_rep_boot)
        table = predicted.confint(joint=bool(joint), level=float(level)).set_axis(index)
        table.insert(1, "effect", predicted.thetas)
        return table

    def _predict(self, basis: pd.DataFrame) -> ECTFramework:
        columns = self.basis.columns
        if not isinstance(basis, pd.DataFrame) or set(basis.columns) != set(columns):
            raise ValueError(f"basis must be a DataFrame with the columns {few(columns, 12)}.")
        points = self._values(basis[columns])
        # A triangular root has the influences' covariance in as many columns as there are coefficients.
        roots = np.stack(
            [np.transpose(np.linalg.qr(part.T, mode="r")) for part in self._influence.swapaxes(0, 1)], axis=1
        )
        influence = np.tensordot(points, roots, 1)
        estimates = Estimates(points @ self._all_coef, standard_errors(influence))
        return make_framework(estimates, influence, [""] * len(points), self._seed)


def _check_groups(indicators: Array, names: Any, strata: Array) -> None:
    control, trial = (indicators[strata == stratum].sum(axis=0).astype(int) for stratum in (1, 3))
    for name, n_trial, n_control in zip(names, trial, control, strict=True):
        found = f"Group {name!r} has {counted(n_trial, 'completer')} in the trial and {n_control} in the controls"
        if min(n_trial, n_control) < 2:
            raise ValueError(f"{found}; an effect needs at least two in each.")
        if min(n_trial, n_control) < _FEWEST_COMPLETERS:
            announce([Notice("small_group", f"{found}, so its interval may be too narrow.")])
