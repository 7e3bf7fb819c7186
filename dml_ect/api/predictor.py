"""Subgroup effects, and best linear predictors of the effect, in the trial's population."""

import copy
from typing import Any

import numpy as np
import pandas as pd

from ..analyses.effect.projection import check_groups, project, roots
from ..cohort import Cohort, Patients
from ..common.checks import Array, check_flag, few
from ..common.notebook import html_sections
from ..common.notices import announce
from ..common.tables import as_frame
from ..estimation.inference.estimates import normal_quantile
from ..estimation.inference.framework import ECTFramework, make_framework
from ..estimation.scores.scored import Scored

_BY_FUNCTION = "To use imputed covariates, pass a function that makes it from a table of the covariates."


def by_patient(data: Cohort, name: str, table: Any) -> pd.DataFrame:
    """Return a table with one row a patient, taken by position.

    `name` is what an error calls it.
    """
    frame = as_frame(name, table)
    kept, index = data.kept_rows, data.table.index
    if len(frame) not in (len(index), len(kept)) or not frame.shape[1]:
        raise ValueError(f"{name} needs one row for each of the {len(index)} patients; got shape {frame.shape}.")
    frame = frame if len(frame) == len(index) else frame[kept]
    reordered = index.is_unique and not frame.index.equals(index) and frame.index.isin(index).all()
    if reordered and not isinstance(frame.index, pd.RangeIndex):
        raise ValueError(f"{name} has the data's index in another order. Put its rows in the data's order.")
    return frame


def by_table(data: Cohort, patients: Patients, name: str, given: object) -> list[pd.DataFrame]:
    """Return a table that was given, or what a function makes of the covariates in each completed table.

    `name` is what an error calls it.
    """
    if not callable(given):
        return [by_patient(data, name, given)]
    return [by_patient(data, name, given(table)) for table in data.completed_covariates(patients)]


def group_indicators(groups: pd.DataFrame) -> pd.DataFrame:
    """Return 0/1 columns for mutually exclusive groups, given as such or as one column of labels."""
    if groups.isna().any(axis=None):
        raise ValueError(f"groups has missing values. {_BY_FUNCTION} Or give those patients a group of their own.")
    if groups.shape[1] == 1 and groups.dtypes.iloc[0].kind != "b":
        return pd.get_dummies(groups.iloc[:, 0].astype(object), prefix="Group")
    if not groups.isin([0, 1]).all(axis=None) or (groups.sum(axis=1) > 1).any():
        raise ValueError("groups must be one column of labels, or 0/1 columns of groups that do not overlap.")
    return groups


class TrialPopulationBLP:
    """The best linear predictor of the treatment effect among trial patients, made by `cate` or `gate`.

    It solves ``sum(b * (psi_b + psi_a * b @ beta)) = 0`` for the basis ``b``. DoubleML's own predictor assumes a
    constant ``psi_a``, and would be wrong here. `is_gate` says that the columns are indicators of groups, and
    `cov_type` names the robust covariance, such as "HC0".

    Attributes
    ----------
    basis : pandas.DataFrame
        The basis, one row a patient. If it differs between imputations, their mean.
    framework : doubleml.DoubleMLFramework
        The coefficients, for joint inference and contrasts.
    """

    def __init__(
        self, scored: Scored, bases: list[pd.DataFrame], is_gate: bool, seed: int | None, cov_type: str = "HC0"
    ) -> None:
        columns = pd.Index(list(dict.fromkeys(name for basis in bases for name in basis.columns)))
        if len(bases) > 1:  # a group that one table lacks is empty there
            bases = [basis.reindex(columns=columns, fill_value=0) for basis in bases]
        self._is_gate, self._seed = is_gate, seed
        values = np.array([self._values(basis) for basis in bases])
        self.basis = bases[0] if len(bases) == 1 else pd.DataFrame(values.mean(axis=0), bases[0].index, columns)
        if is_gate:
            announce(check_groups(values, self.basis.columns, scored))
        self._projection = project(scored, values, is_gate, cov_type)
        names, influence = [str(name) for name in self.basis.columns], self._projection.by_split
        self.framework = make_framework(self._projection.estimates(), influence, names, seed)

    @staticmethod
    def _values(basis: pd.DataFrame) -> Array:
        """Return a `basis` as an array of numbers, and refuse one with gaps."""
        values = basis.to_numpy(dtype=float, na_value=np.nan)
        if not np.isfinite(values).all():
            raise ValueError(
                f"The basis has missing or infinite values in {few(basis.columns[~np.isfinite(values).all(0)])}. "
                + _BY_FUNCTION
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

    def __repr__(self) -> str:
        return f"================== Effects in the trial population ==================\n{self.summary}"

    def _repr_html_(self) -> str:
        """Return the summary as HTML, for a notebook."""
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
            basis = self.basis if basis is None else as_frame("basis", basis)
            predicted, index = self._predict(basis), basis.index
        normal_quantile(level)
        if check_flag("joint", joint):
            predicted.bootstrap("normal", n_rep_boot)
        table = predicted.confint(joint=bool(joint), level=float(level)).set_axis(index)
        table.insert(1, "effect", predicted.thetas)
        return table

    def _predict(self, basis: pd.DataFrame) -> ECTFramework:
        """Return the framework of the effects that are predicted at the rows of `basis`."""
        columns = self.basis.columns
        if set(basis.columns) != set(columns):
            raise ValueError(f"basis must be a DataFrame with the columns {few(columns, 12)}.")
        points = self._values(basis[columns])
        estimates = self._projection.estimates(points)
        influence = np.tensordot(points, roots(self._projection.by_split), 1)
        return make_framework(estimates, influence, [""] * len(points), self._seed)
