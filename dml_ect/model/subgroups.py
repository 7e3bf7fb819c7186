"""Subgroup effects, and best linear predictors of the effect, in the trial's population."""

import copy
from collections.abc import Iterator
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..common.checks import Array, check_flag, counted, few
from ..common.notebook import html_sections
from ..common.notices import Notice, announce
from ..common.tables import as_frame
from ..data import DoubleMLECTData, Patients
from ..inference.estimates import Estimates, normal_quantile
from ..inference.pooling import Pooling
from ..inference.target import Target, standard_errors
from ..scores.scored import Scored
from .framework import ECTFramework, make_framework

_FEWEST_COMPLETERS = 10
_BY_FUNCTION = "To use imputed covariates, pass a function that makes it from a table of the covariates."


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


def by_table(data: DoubleMLECTData, patients: Patients, name: str, given: Any) -> list[pd.DataFrame]:
    """Return a table that was given, or what a function makes of the covariates in each completed table."""
    if not callable(given):
        return [by_patient(data, name, given)]
    return [by_patient(data, name, given(table)) for table in completed_covariates(data, patients)]


def completed_covariates(data: DoubleMLECTData, patients: Patients) -> Iterator[pd.DataFrame]:
    """Yield the covariates as each completed table has them, or if there is none as they were given."""
    for number in range(max(patients.n_tables, 1)):
        table = data.data[data.x_cols].copy()
        for name, gap in patients.table(number).gaps.items():
            values = gap.decoded(gap.values)
            table[name] = values if gap.levels is None else values.remove_unused_categories()
        yield table


def group_indicators(groups: pd.DataFrame) -> pd.DataFrame:
    """Return 0/1 columns for mutually exclusive groups, given as such or as one column of labels."""
    if groups.isna().any(axis=None):
        raise ValueError(f"groups has missing values. {_BY_FUNCTION} Or give those patients a group of their own.")
    if groups.shape[1] == 1 and groups.dtypes.iloc[0].kind != "b":
        return pd.get_dummies(groups.iloc[:, 0].astype(object), prefix="Group")
    if not groups.isin([0, 1]).all(axis=None) or (groups.sum(axis=1) > 1).any():
        raise ValueError("groups must be one column of labels, or 0/1 columns of groups that do not overlap.")
    return groups


class Projection(NamedTuple):
    """A basis's coefficients, with each repetition's values and influences, shaped (coefficient, repetition, unit)."""

    estimates: Estimates
    all_coef: Array
    influence: Array

    def by_split(self, pooling: Pooling) -> Array:
        return pooling.influence(self.all_coef, self.influence[:, :: pooling.per_split])


def project(scored: Scored, bases: Array, is_gate: bool) -> Projection:
    """Project the effect on a basis, shaped (table, patient, column): one for each completed table, or one for all."""
    patients, all_coef, influence = scored.fit.patients, [], []
    for terms, basis in zip(scored.effect_terms, cycle(bases)):
        trial = basis[patients.in_trial]
        if np.linalg.matrix_rank(trial / np.maximum(np.abs(trial).max(axis=0), 1e-300)) < basis.shape[1]:
            raise ValueError("The columns of the basis are collinear among trial patients. Drop the redundant ones.")
        weights = np.linalg.solve(trial.T @ trial, basis.T)
        all_coef.append(weights @ terms)
        influence.append(patients.by_unit(weights * (terms - basis @ all_coef[-1] * Target.of(patients).weights)))
    coef, influences = np.stack(all_coef, axis=1), np.stack(influence, axis=1)
    errors, groups = standard_errors(influences), np.moveaxis(bases, -1, 0)
    if not is_gate:
        return Projection(scored.fit.pooling.estimates(coef, errors, as_given=True), coef, influences)
    groups = groups if len(bases) == 1 else groups[:, np.arange(len(all_coef)) % len(bases)]
    return Projection(scored.group_effects(groups, coef, errors), coef, influences)


class TrialPopulationBLP:
    """The best linear predictor of the treatment effect among trial patients, made by `cate` or `gate`.

    It solves ``sum(b * (psi_b + psi_a * b @ beta)) = 0`` for the basis ``b``. DoubleML's own predictor assumes
    a constant ``psi_a``, and would be wrong here.

    Attributes
    ----------
    basis : pandas.DataFrame
        The basis, one row a patient. If it differs between imputations, their mean.
    framework : doubleml.DoubleMLFramework
        The coefficients, for joint inference and contrasts.
    """

    def __init__(self, scored: Scored, bases: list[pd.DataFrame], is_gate: bool, seed: int | None) -> None:
        columns = pd.Index(list(dict.fromkeys(name for basis in bases for name in basis.columns)))
        if len(bases) > 1:  # a group that one table lacks is empty there
            bases = [basis.reindex(columns=columns, fill_value=0) for basis in bases]
        self._is_gate, self._seed, self._pooling = is_gate, seed, scored.fit.pooling
        values = np.array([self._values(basis) for basis in bases])
        self.basis = bases[0] if len(bases) == 1 else pd.DataFrame(values.mean(axis=0), bases[0].index, columns)
        if is_gate:
            announce(check_groups(values, self.basis.columns, scored))
        self._projection = project(scored, values, is_gate)
        names, influence = [str(name) for name in self.basis.columns], self._projection.by_split(self._pooling)
        self.framework = make_framework(self._projection.estimates, influence, names, seed)

    @staticmethod
    def _values(basis: pd.DataFrame) -> Array:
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
        _, all_coef, influence = self._projection

        def roots(influence: Array) -> Array:
            """A triangular root has the influences' covariance in as many columns as there are coefficients."""
            return np.stack([np.transpose(np.linalg.qr(part.T, mode="r")) for part in influence.swapaxes(0, 1)], axis=1)

        errors = standard_errors(np.tensordot(points, roots(influence), 1))
        estimates = self._pooling.estimates(points @ all_coef, errors, as_given=True)
        influence = np.tensordot(points, roots(self._projection.by_split(self._pooling)), 1)
        return make_framework(estimates, influence, [""] * len(points), self._seed)


def check_groups(indicators: Array, names: Any, scored: Scored) -> list[Notice]:
    """Refuse a group with almost no completers in an arm that counts, and return a notice for each with few."""
    patients, notices = scored.fit.patients, []
    arms = [patients.in_trial, *(each.rows & ~patients.in_trial for each in scored.comparisons[0])]
    kinds = ["" if patients.concurrent is None else f"{each.controls} " for each in scored.comparisons[0]]
    counts = np.array([indicators[:, rows & patients.completed].sum(axis=1).min(axis=0) for rows in arms], dtype=int)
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
