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
from ..inference.pooling import Estimates, normal_quantile
from ..inference.target import Target, standard_errors
from ..scores.scored import Scored
from .framework import ECTFramework, make_framework

_FEWEST_COMPLETERS = 10


def by_patient(data: DoubleMLECTData, name: str, table: Any) -> pd.DataFrame:
    """Return a table with one row a patient, taken by position."""
    frame = as_frame(name, table)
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


def project(scored: Scored, basis: Array, is_gate: bool) -> tuple[Estimates, Array]:
    """Return a basis's coefficients, and their influences shaped (coefficient, repetition, unit)."""
    patients, terms = scored.fit.patients, scored.effect_terms
    trial = basis[patients.in_trial]
    if np.linalg.matrix_rank(trial / np.maximum(np.abs(trial).max(axis=0), 1e-300)) < basis.shape[1]:
        raise ValueError("The columns of the basis are collinear among trial patients. Drop the redundant ones.")
    weights = np.linalg.solve(trial.T @ trial, basis.T)
    all_coef = weights @ terms.T
    influence = patients.by_unit(weights[:, None, :] * (terms - all_coef.T @ basis.T * Target.of(patients).weights))
    errors = standard_errors(influence)
    return scored.group_effects(basis.T, all_coef, errors) if is_gate else Estimates(all_coef, errors), influence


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
        values = self._values(basis)
        if is_gate:
            announce(check_groups(values, basis.columns, scored))
        estimates, self._influence = project(scored, values, is_gate)
        self._all_coef = estimates.all_coef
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
            basis = self.basis if basis is None else as_frame("basis", basis)
            predicted, index = self._predict(basis), basis.index
        normal_quantile(level)
        if check_flag("joint", joint):
            predicted.bootstrap("normal", n_rep_boot)
        table = predicted.confint(joint=bool(joint), level=float(level)).set_axis(index)
        table.insert(1, "effect", predicted.thetas)
        return table

    def _predict(self, basis: pd.DataFrame) -> ECTFramework:
        columns = self.basis.columns
        if set(basis.columns) != set(columns):
            raise ValueError(f"basis must be a DataFrame with the columns {few(columns, 12)}.")
        points = self._values(basis[columns])
        # A triangular root has the influences' covariance in as many columns as there are coefficients.
        roots = np.stack(
            [np.transpose(np.linalg.qr(part.T, mode="r")) for part in self._influence.swapaxes(0, 1)], axis=1
        )
        influence = np.tensordot(points, roots, 1)
        estimates = Estimates(points @ self._all_coef, standard_errors(influence))
        return make_framework(estimates, influence, [""] * len(points), self._seed)


def check_groups(indicators: Array, names: Any, scored: Scored) -> list[Notice]:
    """Refuse a group with almost no completers in an arm that counts, and return a notice for each with few."""
    patients, notices = scored.fit.patients, []
    arms = [patients.in_trial, *(each.rows & ~patients.in_trial for each in scored.comparisons[0])]
    kinds = ["" if patients.concurrent is None else f"{each.controls} " for each in scored.comparisons[0]]
    counts = np.array([indicators[rows & patients.completed].sum(axis=0) for rows in arms], dtype=int)
    for name, completers in zip(names, counts.T, strict=True):
        controls = " and ".join(
            f"{count} in the {kind}controls" for count, kind in zip(completers[1:], kinds, strict=True)
        )
        found = f"Group {name!r} has {counted(completers[0], 'completer')} in the trial and {controls}"
        if completers.min() < 2:
            raise ValueError(f"{found}; an effect needs at least two in each.")
        if completers.min() < _FEWEST_COMPLETERS:
            notices.append(Notice("small_group", f"{found}, so its interval may be too narrow."))
    return notices
