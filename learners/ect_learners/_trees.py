"""Early-stopped boosting from a given start, on LightGBM or XGBoost."""

from dataclasses import dataclass, field
from types import ModuleType
from typing import Any, Literal

import numpy as np

from ._base import coarsen, fold_labels
from ._levels import Levels
from ._shortcuts import Shortcuts
from ._typing import Array

Backend = Literal["lightgbm", "xgboost"]
Loss = Literal["squared", "logistic", "poisson", "quantile"]

_FOLDS = 3
_FEWEST_ROWS = 40  # of the rarer class, for a classifier; fewer cannot both grow and check a tree
_ONE_SPLIT_ROWS = 30_000
_PATIENCE = 8
_OF_EVENTS = ("logistic", "poisson")


@dataclass(frozen=True)
class TreeSettings:
    """How the trees are grown. A depth or leaf size of None follows the sample size."""

    backend: Backend = "lightgbm"
    learning_rate: float = 0.1
    max_rounds: int = 500
    max_depth: int | None = None
    min_leaf: int | None = None
    evidence: float = 0.0
    least_gain: float = 0.0  # by how much a split must lower the sum of squares

    def __post_init__(self) -> None:
        for name in ("learning_rate", "max_depth", "min_leaf"):
            value = getattr(self, name)
            if value is not None and not value > 0:
                raise ValueError(f"{name} must be positive; got {value!r}.")

    def depth(self, size: int) -> int:
        """Return the depth of a tree, for a sample of this `size`."""
        return self.max_depth or (2 if size < 1000 else 3 if size < 10_000 else 4)

    def leaf(self, size: int) -> int:
        """Return the fewest rows in a leaf, for a sample of this `size`."""
        return self.min_leaf or max(8, int(np.sqrt(size)))


@dataclass(frozen=True)
class _Problem:
    """Rows to boost on. For a loss of events `offset` is the starting linear predictor; otherwise `y` is a residual."""

    X: Array
    y: Array
    offset: Array
    weight: Array
    loss: Loss
    level: float

    def take(self, rows: Array) -> "_Problem":
        """Return the problem of some `rows`."""
        return _Problem(self.X[rows], self.y[rows], self.offset[rows], self.weight[rows], self.loss, self.level)

    def extras(self, offset_name: str) -> dict[str, Any]:
        """Return the optional fields that matter; on small data, setting one costs more than a tree.

        `offset_name` is the library's name for a starting linear predictor.
        """
        extras = {offset_name: self.offset} if self.loss in _OF_EVENTS else {}
        return extras if (self.weight == 1).all() else extras | {"weight": self.weight}

    def losses(self, added: Array | float) -> Array:
        """Return each row's weighted loss, once trees have `added` something to its prediction."""
        if self.loss == "logistic":
            return self.weight * np.logaddexp(0, (1 - 2 * self.y) * (self.offset + added))
        if self.loss == "poisson":
            return self.weight * (np.exp(self.offset + added) - self.y * (self.offset + added))
        error = self.y - added
        return self.weight * (error**2 if self.loss == "squared" else error * (self.level - (error < 0)))


class _LightGBM:
    """A LightGBM booster that grows a tree at a time."""

    def __init__(self, train: _Problem, valid: _Problem, settings: TreeSettings) -> None:
        import lightgbm

        depth = settings.depth(len(train.y))
        params = {
            "objective": {"squared": "l2", "logistic": "binary"}.get(train.loss, train.loss),
            "alpha": train.level,
            "learning_rate": settings.learning_rate,
            "max_depth": depth,
            "num_leaves": min(2 ** min(depth, 17), max(len(train.y), 2)),  # LightGBM allows 2**17 at most
            "min_data_in_leaf": settings.leaf(len(train.y)),
            "lambda_l2": 1.0,
            "min_gain_to_split": settings.least_gain,
            "max_bin": 63,
            "boost_from_average": False,
            "feature_pre_filter": False,
            "enable_bundle": False,
            "force_col_wise": True,
            "deterministic": True,
            "num_threads": 1,
            "verbosity": -1,
        }
        data = lightgbm.Dataset(train.X, train.y, params=params, **train.extras("init_score"))
        self.booster = lightgbm.Booster(params, data)
        self._valid = data.create_valid(valid.X, valid.y, params=params, **valid.extras("init_score"))
        self.booster.add_valid(self._valid, "valid")

    def grow(self) -> float:
        """Add a tree and return the validation loss."""
        self.booster.update()
        return float(self.booster.eval_valid()[0][2])

    def finish(self, rounds: int) -> None:
        """Keep the first `rounds` trees for predicting, and free the training data."""
        self.rounds = rounds
        self.booster.free_dataset()
        del self._valid

    def predict(self, X: Array) -> Array:
        """Return what the trees add to the linear predictor of each row of `X`."""
        return np.asarray(self.booster.predict(X, num_iteration=self.rounds, raw_score=True, num_threads=1))


class _XGBoost:
    """An XGBoost booster that grows a tree at a time."""

    def __init__(self, train: _Problem, valid: _Problem, settings: TreeSettings) -> None:
        xgboost = import_xgboost()
        curvature = train.y.var() if train.loss in _OF_EVENTS else 1.0
        objectives = {"squared": "reg:squarederror", "logistic": "binary:logistic", "quantile": "reg:quantileerror"}
        objectives["poisson"] = "count:poisson"
        params = {
            "objective": objectives[train.loss],
            "eta": settings.learning_rate,
            "max_depth": settings.depth(len(train.y)),
            "min_child_weight": settings.leaf(len(train.y)) * curvature,
            "min_split_loss": settings.least_gain,
            "max_bin": 64,
            "base_score": {"logistic": 0.5, "poisson": 1.0}.get(train.loss, 0.0),  # a margin of zero
            "nthread": 1,
            "verbosity": 0,
        } | ({"quantile_alpha": train.level} if train.loss == "quantile" else {})
        self._data = [xgboost.DMatrix(p.X, p.y, nthread=1, **p.extras("base_margin")) for p in (train, valid)]
        self.booster = xgboost.Booster(params, self._data)
        self.rounds = 0

    def grow(self) -> float:
        """Add a tree and return the validation loss."""
        self.booster.update(self._data[0], self.rounds)
        self.rounds += 1
        return float(self.booster.eval_set([(self._data[1], "valid")]).rpartition(":")[2])

    def finish(self, rounds: int) -> None:
        """Keep the first `rounds` trees for predicting, and free the training data."""
        self.rounds = rounds
        self.booster = self.booster[:rounds]
        del self._data

    def predict(self, X: Array) -> Array:
        """Return what the trees add to the linear predictor of each row of `X`."""
        return np.asarray(self.booster.inplace_predict(X, predict_type="margin"), dtype=float)


def import_xgboost() -> ModuleType:
    """Return the module of XGBoost, or say how to install it."""
    try:
        import xgboost
    except ImportError as error:
        raise ImportError("This learner needs XGBoost. Install it with: pip install xgboost") from error
    return xgboost


@dataclass
class Trees:
    """The average of the boosters of several splits. A split on which boosting did not help adds zero."""

    held_out: Array
    boosters: list[Any] = field(default_factory=list)
    n_splits: int = 1
    columns: Array | slice = field(default_factory=lambda: slice(None))
    shortcuts: Shortcuts | None = None

    @property
    def rounds(self) -> float:
        """The mean number of trees in a split."""
        return sum(booster.rounds for booster in self.boosters) / self.n_splits

    def predict(self, X: Array) -> Array:
        """Return what the trees add to the linear predictor of each row of `X`."""
        if not self.boosters:
            return np.zeros(len(X))
        X = _with_shortcuts(X, self.shortcuts)[:, self.columns]
        return np.sum([booster.predict(X) for booster in self.boosters], axis=0) / self.n_splits


def _with_shortcuts(X: Array, shortcuts: Shortcuts | None) -> Array:
    """Return `X`, followed by the columns of the `shortcuts` if there are any."""
    return X if shortcuts is None else shortcuts.appended(X)


def boost(
    X: Array,
    y: Array,
    start: Array,
    loss: Loss,
    settings: TreeSettings,
    rng: np.random.Generator,
    *,
    level: float = 0.5,
    weight: Array | None = None,
    shortcuts: Shortcuts | None = None,
) -> Trees:
    """Return trees for what `start` leaves unexplained, each split's booster stopped on its held-out rows.

    With positive ``settings.evidence`` the trees are kept only if their held-out gain is that many standard errors, and
    the search ends as soon as the gain so far falls behind that pace. A quantile's loss has a `level`, and each row may
    have a `weight`.
    """
    size = len(y)
    nothing = Trees(np.zeros(size))
    of_events = loss in _OF_EVENTS
    informative = min(y.sum(), size - y.sum()) if of_events else size
    if settings.max_rounds < 1 or informative < _FEWEST_ROWS:
        return nothing
    X = _with_shortcuts(X, shortcuts)
    columns = _splittable(X, settings.leaf(size * (_FOLDS - 1) // _FOLDS))
    X = X[:, columns]
    if not np.ptp(X, axis=0).any():
        return nothing
    target, offset = (y, coarsen(start)) if of_events else (coarsen(y - start), np.zeros(size))
    problem = _Problem(X, target, offset, np.ones(size) if weight is None else coarsen(weight), loss, level)
    large = size > _ONE_SPLIT_ROWS
    labels = fold_labels(size, 5 if large else _FOLDS, rng, y if of_events else None)
    trees = Trees(np.zeros(size), n_splits=1 if large else _FOLDS, columns=columns, shortcuts=shortcuts)
    gains = []
    for split in range(trees.n_splits):
        held = labels == split
        valid = problem.take(held)
        booster = _stop_early(problem.take(~held), valid, settings)
        if booster is not None:
            trees.boosters.append(booster)
            # On a large sample shallow trees barely overfit, so the other rows keep their in-sample fit.
            rows = slice(None) if large else held
            trees.held_out[rows] = booster.predict(X[rows])
        gains.append(valid.losses(0.0) - valid.losses(trees.held_out[held]))
        gain = np.concatenate(gains)
        needed = settings.evidence * (split + 1) / trees.n_splits
        if needed > 0 and gain.sum() <= needed * gain.std() * np.sqrt(len(gain)):
            return nothing
    return trees


def _splittable(X: Array, leaf: int) -> Array | slice:
    """Return the columns of `X` to split on: all but those of a category's many levels that cannot fill a `leaf`."""
    levels = Levels.find(X)
    if levels is None:
        return slice(None)
    return np.union1d(levels.others, levels.columns[np.bincount(levels.codes, minlength=len(levels)) >= leaf])


def _stop_early(train: _Problem, valid: _Problem, settings: TreeSettings) -> Any:
    """Return a booster cut at its best round, or None where no round beats the start."""
    booster = (_LightGBM if settings.backend == "lightgbm" else _XGBoost)(train, valid, settings)
    best = valid.losses(0.0).sum() / valid.weight.sum()
    if valid.loss == "squared" and settings.backend == "xgboost":
        best = np.sqrt(best)  # XGBoost reports the root
    best_round = 0
    for current in range(1, settings.max_rounds + 1):
        value = booster.grow()
        if value < best * (1 - 1e-5):
            best, best_round = value, current
        elif current - best_round >= _PATIENCE:
            break
    if best_round == 0:
        return None
    booster.finish(best_round)
    return booster
