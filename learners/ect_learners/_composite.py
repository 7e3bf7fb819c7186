"""Looking inside users' estimators: pipelines, searches and column transformers."""

from collections.abc import Iterator, Mapping
from typing import Any

from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, clone
from sklearn.compose import ColumnTransformer
from sklearn.pipeline import FeatureUnion, Pipeline
from sklearn.utils import get_tags
from sklearn.utils.validation import has_fit_parameter


def is_search(estimator: BaseEstimator) -> bool:
    """Tell whether an `estimator` is a search over parameters, such as `GridSearchCV`."""
    return hasattr(estimator, "refit") and hasattr(estimator, "cv") and hasattr(estimator, "estimator")


def final_step(estimator: BaseEstimator) -> BaseEstimator:
    """Return the estimator that makes the predictions of a pipeline or a search."""
    if isinstance(estimator, Pipeline) and estimator.steps:
        return final_step(estimator.steps[-1][1])
    return final_step(getattr(estimator, "best_estimator_", estimator.estimator)) if is_search(estimator) else estimator


def with_final_step(estimator: BaseEstimator, x: ArrayLike) -> tuple[Any, Any]:
    """Return the learner that ends a fitted pipeline or search, and the covariates `x` as that learner gets them."""
    if isinstance(estimator, Pipeline):
        return with_final_step(estimator[-1], estimator[:-1].transform(x) if len(estimator) > 1 else x)
    return with_final_step(estimator.best_estimator_, x) if is_search(estimator) else (estimator, x)


def call_inner(estimator: BaseEstimator, method: str, x: ArrayLike, *arguments: object) -> Any:
    """Return what a `method` of a fitted learner gives for `x`, or that of the one that ends a pipeline or a search."""
    while not hasattr(estimator, method):
        if isinstance(estimator, Pipeline):
            x, estimator = (estimator[:-1].transform(x) if len(estimator) > 1 else x), estimator[-1]
        elif is_search(estimator) and hasattr(estimator, "best_estimator_"):
            estimator = estimator.best_estimator_
        else:
            raise ValueError(f"It ended in {estimator!r}, which predicts no distribution. A search needs refit.")
    return getattr(estimator, method)(x, *arguments)


def fit_grouped(estimator: BaseEstimator, x: ArrayLike, y: ArrayLike, groups: Any, **options: Any) -> Any:
    """Return an `estimator`, fitted. If it, or the end of its pipeline, takes `groups` of rows, it gets them."""
    last, key = estimator, "groups"
    while isinstance(last, Pipeline):
        name, last = last.steps[-1]
        key = f"{key.removesuffix('groups')}{name}__groups"
    if groups is not None and has_fit_parameter(last, "groups"):
        options[key] = groups
    return estimator.fit(x, y, **options)


def members(estimator: Any) -> list[Any]:
    """Return the estimators of an ensemble, which may be listed alone or with their names."""
    listed = _parameters(estimator).get("estimators") or []
    return [each[1] if isinstance(each, tuple | list) else each for each in listed]


def _parameters(estimator: BaseEstimator) -> dict[str, Any]:
    """Return an `estimator`'s own parameters by name, or none if it is no estimator."""
    return (
        estimator.get_params(deep=False) if hasattr(estimator, "get_params") and not isinstance(estimator, type) else {}
    )


def parts(value: object) -> Iterator[Any]:
    """Yield a value and all that it holds, through parameters, lists and parameter grids."""
    yield value
    inner = value.values() if isinstance(value, dict) else value if isinstance(value, list | tuple) else None
    for item in _parameters(value).values() if inner is None else inner:
        if not isinstance(item, str | int | float | None):
            yield from parts(item)


def seeded_clone(estimator: Any, seed: int) -> BaseEstimator:
    """Return a clone of an `estimator`, with the `seed` in every unset ``random_state``, a splitter's included.

    LightGBM and XGBoost read an unset `n_jobs` as every core, which would oversubscribe workers, so it becomes 1.
    So does CatBoost's `thread_count`. Unless told to, CatBoost neither prints every round nor writes files.
    """
    fresh = clone(estimator)
    for part in parts(fresh):
        settings = _parameters(part)
        unset = {"random_state": seed} if settings.get("random_state", seed) is None else {}
        if settings.get("n_jobs", 1) is None and type(part).__module__.startswith(("lightgbm", "xgboost")):
            unset["n_jobs"] = 1
        if type(part).__module__.startswith("catboost"):
            unset |= _unset_in_catboost(settings, seed)
        if unset:
            part.set_params(**unset)
        elif (
            hasattr(part, "get_n_splits")
            and getattr(part, "shuffle", True)
            and getattr(part, "random_state", 0) is None
        ):
            part.random_state = seed
    return fresh


def _unset_in_catboost(settings: Mapping[str, object], seed: int) -> dict[str, Any]:
    """Return the defaults for those of CatBoost's parameters that its `settings` lack.

    CatBoost lists only the parameters that were set, and refuses two names for one of them.
    """
    synonyms = {"random_seed": ["random_state"], "verbose": ["silent", "logging_level"]}
    wanted = {"random_seed": seed, "verbose": False, "thread_count": 1, "allow_writing_files": False}
    return {name: value for name, value in wanted.items() if not settings.keys() & {name, *synonyms.get(name, [])}}


def accepts_missing(estimator: BaseEstimator) -> bool:
    """Tell whether an estimator takes NaN covariates, or has its own step that fills them in."""
    return _with_missing(estimator) != "refuses"


def has_imputer(estimator: BaseEstimator) -> bool:
    """Tell whether an estimator has its own step that fills in NaN covariates."""
    return _with_missing(estimator) == "imputes"


def _with_missing(estimator: BaseEstimator) -> str:
    """Return "imputes", "passes" or "refuses"."""
    if not hasattr(estimator, "fit"):
        return "passes"  # "passthrough", "drop" or None
    if type(estimator).__name__.endswith("Imputer"):
        return "imputes"
    if isinstance(estimator, Pipeline):
        return next((marked for _, step in estimator.steps if (marked := _with_missing(step)) != "passes"), "passes")
    if isinstance(estimator, ColumnTransformer | FeatureUnion):
        branches = estimator.transformer_list if isinstance(estimator, FeatureUnion) else estimator.transformers
        kinds = {
            _with_missing(step) for step in [*(branch[1] for branch in branches), getattr(estimator, "remainder", None)]
        }
        return next(kind for kind in ("imputes", "refuses", "passes") if kind in kinds)
    held = [value for name, value in _parameters(estimator).items() if name in ("estimator", "regressor")]
    held += members(estimator)
    if held and {_with_missing(member) for member in held} == {"imputes"}:
        return "imputes"
    if is_search(estimator) and any(type(part).__name__.endswith("Imputer") for part in parts(estimator)):
        return "imputes"  # the grid supplies it
    try:
        return "passes" if get_tags(estimator).input_tags.allow_nan else "refuses"
    except AttributeError:
        return "refuses"
