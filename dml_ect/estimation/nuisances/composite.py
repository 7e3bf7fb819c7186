"""Making a user's pipeline or search work on the encoded covariates."""

from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, clone
from sklearn.compose import ColumnTransformer
from sklearn.pipeline import Pipeline

from ect_learners.tools import call_inner, fit_grouped, parts

from ...cohort import Patients
from ...common.checks import Array, as_list, check_name


class InnerDistribution(BaseEstimator):
    """A pipeline or a search that ends in a distribution or hazard learner, which scikit-learn gives no way to call."""

    def __init__(self, estimator: BaseEstimator) -> None:
        self.estimator = estimator

    def fit(self, x: Array, y: Array, groups: Array | None = None) -> Self:
        """Fit a copy of the estimator, keeping any `groups` whole in its own splits, and return this learner."""
        self.estimator_ = fit_grouped(clone(self.estimator), x, y, groups)
        return self

    def predict_distribution(self, x: Any) -> Any:
        """Return the outcome's distribution for each row of `x`."""
        return call_inner(self.estimator_, "predict_distribution", x)

    def predict_survival(self, x: ArrayLike, times: ArrayLike) -> Any:
        """Return the chance of outliving each of the `times`, with a row for each row of `x`."""
        return call_inner(self.estimator_, "predict_survival", x, times)

    def predict(self, x: Array) -> Array:
        """Return the outcome's mean for each row of `x`."""
        return np.asarray(self.predict_distribution(x).mean())


def columns_by_position(
    learner: BaseEstimator, patients: Patients, covariates: list[str], further: bool
) -> BaseEstimator:
    """Return a learner whose column transformers pick by position what they picked by name.

    A category's name stands for all its indicators. Any `further` features after the covariates, such as earlier
    visits or the period of a hazard, are never dropped.
    """
    if not any(isinstance(part, ColumnTransformer) for part in parts(learner)):
        return learner
    used = patients.covariates.positions(covariates)
    places = {patients.covariates.feature_names[j]: [i] for i, j in enumerate(used)}
    numeric = set(places)
    places |= {name: np.searchsorted(used, patients.covariates.columns[name]).tolist() for name in covariates}
    kinds = pd.DataFrame({name: pd.Series(dtype=float if name in numeric else "category") for name in covariates})

    def positions(columns: Any) -> Any:
        if type(columns).__name__ == "make_column_selector":
            columns = columns(kinds if "category" in str(columns.dtype_include) else _as_text(kinds))
        elif callable(columns) or isinstance(columns, slice) or not any(isinstance(c, str) for c in as_list(columns)):
            return columns
        for name in as_list(columns):
            check_name("column in a ColumnTransformer", name, places)
        return [position for name in as_list(columns) for position in places[name]]

    learner = clone(learner)
    for part in parts(learner):
        if isinstance(part, ColumnTransformer):
            part.transformers = [(name, step, positions(columns)) for name, step, columns in part.transformers]
            if further and part.remainder == "drop" and _comes_first(part, learner):
                part.transformers.append(("earlier visits", "passthrough", slice(len(used), None)))
    return learner


def _comes_first(transformer: BaseEstimator, learner: BaseEstimator) -> bool:
    """Tell whether no other column transformer has rearranged the columns before this one."""
    before = [step for part in parts(learner) if isinstance(part, Pipeline) for step in _before(transformer, part)]
    return not any(isinstance(part, ColumnTransformer) for part in parts(before))


def _before(step: BaseEstimator, pipeline: Pipeline) -> list[object]:
    """Return the steps of a `pipeline` that come before `step`."""
    place = next(
        (i for i, (_, candidate) in enumerate(pipeline.steps) if any(part is step for part in parts(candidate))), 0
    )
    return [earlier for _, earlier in pipeline.steps[:place]]


def _as_text(kinds: pd.DataFrame) -> pd.DataFrame:
    """Return the table `kinds` with its categorical columns as plain objects."""
    return kinds.astype(dict.fromkeys(kinds.select_dtypes("category"), object))
