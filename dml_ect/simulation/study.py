"""What a study crosses."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any, NamedTuple, get_args

import numpy as np

from ..analyses.sensitivity.grid import MOST_DRAWS, Inference
from ..common.checks import as_list, check_flag, check_int, check_level, check_name, check_number
from ..estimation.inference.population import Population
from ..estimation.inference.rules import Rule
from ..estimation.scores import Score, available_scores
from ..estimation.scores.plug_in import PLUG_INS
from ..estimation.scores.registry import score_name
from .covariates import check_choice
from .designs import Design, Gammas, get_design
from .oracle import check_rates
from .rivals import CHECKS, IRM, RIVALS

MOST_DATA_SETS = 10_000_000
MOST_PATIENTS = 5_000_000
MODEL_OPTIONS = (
    "learners",
    "ml_g",
    "ml_pi",
    "ml_m",
    "n_folds",
    "n_rep",
    "normalize_ipw",
    "tilt_scale",
    "ps_processor_config",
    "missing_covariates",
    "n_imputations",
    "ml_x",
    "tuning",
    "oracle",
    "population",
    "weights",
)


class Cell(NamedTuple):
    """One way of generating data. `gammas` are as the study states them, and `unit` converts them."""

    design: str
    n_obs: int
    gammas: Gammas
    unit: float

    @property
    def key(self) -> str:
        """The text that identifies this cell among the saved replicates."""
        return f"{self.design}|{self.n_obs}|{','.join(map(repr, self.gammas))}"

    def per_unit(self, gammas: Gammas) -> Gammas:
        """Return `gammas` as the study states them, converted to one unit of the outcome."""
        return Gammas(*(gamma / self.unit for gamma in gammas))


@dataclass
class Study:
    """A simulation study. Every combination of its settings is run, and all analyses share the same data sets.

    Parameters
    ----------
    designs : list of str, or dict of Design
        Designs by name, as instances, or as classes; see `dml_ect.datasets`.
    n_obs : list of int
        Sample sizes.
    true_gammas : list
        Each entry is one value for all three gammas, or a triple (gamma_s, gamma_r0, gamma_r1).
    assumed_gammas : list
        The gammas that the scores use: entries as above, or "true" for those that made the data.
    learners : list of str, or dict of dict
        Presets, or for each name the arguments of `DoubleMLECT` (``learners``, ``ml_g``, ``n_folds``, ...).
        ``tuning`` holds those of its `tune_ml_models`. ``oracle`` takes nuisances from the design: for all or by name,
        "exact", or a rate ``a`` for an error of ``n**-a``. The preset "oracle" takes them all, exactly.
        With a ``population``, or ``weights`` as a function, the truth is that under the true propensity.
    covariates : list of str, or dict of dict
        "right" gives a model the true features, and "wrong" the covariates as seen. A dict names mixtures,
        such as ``{"outcome right": {"ml_g": "right"}}``; nuisances that it leaves out are "wrong". Its ``omit``
        lists columns that all the models, or by name some of them, go without.
    estimators : list or dict
        Scores, by name or as objects; the plug-ins "weighting_only", "outcome_only", "participation_outcome" and
        "unadjusted"; "matching", "weighting", "regression" and "irm", of complete cases; the checks "negative_control"
        and "registry_difference" (the last registry's estimate less the first's); or functions. A dict names objects
        and functions. A function gets the `DoubleMLECTData`, with the outcome model's covariates. If it takes a second
        argument, that has each nuisance's covariates, and the data have them all. It returns the estimate, that and its
        standard error, or a dict with ``coef`` and any of ``se``, ``lower`` and ``upper``. It takes the assumed
        gammas by an argument called ``gammas``, and a score by its fields ``gamma_s``, ``gamma_r0`` and ``gamma_r1``.
    n_replicates : int, default 500
        Data sets for each design, size and true gamma.
    n_boot : int, default 50
        Refits behind each bootstrap interval. With 0 the plug-ins have no interval.
    gamma_per_sd : bool, default False
        Whether gammas are stated per residual standard deviation of the design.
    level : float, default 0.95
        The confidence level.
    seed : int, default 0
        Each data set's seed follows from this, its settings and its number.
    weights : list, default [{"max_error": 0.05}]
        For designs with concurrent controls, the external controls' weights: "optimal", numbers from 0 to 1, or
        rules such as ``{"max_error": 0.05}`` and ``{"max_drift": 0.1}``, whose drift is in the outcome's units.
    assumed_deltas : list, default [0]
        The shifts of the estimator "delta": one value for all three, or (delta_s, delta_r0, delta_r1).
    inference : {"influence", "bootstrap"}, default "influence"
        Where the scores' standard errors come from. The plug-ins' always come from the bootstrap.
    """

    designs: Any = ("paper",)
    n_obs: Sequence[int] = (700,)
    true_gammas: Sequence[Any] = (0.0,)
    assumed_gammas: Sequence[Any] = ("true",)
    learners: Any = ("auto",)
    covariates: Any = ("wrong",)
    estimators: Any = ("tilting",)
    n_replicates: int = 500
    n_boot: int = 50
    gamma_per_sd: bool = False
    level: float = 0.95
    seed: int = 0
    weights: Any = None
    assumed_deltas: Sequence[Any] = (0.0,)
    inference: Inference = "influence"
    scores: dict[str, Score] = field(init=False, repr=False, compare=False)
    functions: dict[str, Callable[..., Any]] = field(init=False, repr=False, compare=False)
    cells: list[Cell] = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        designs: dict[str, Design] = {
            name: get_design(d) for name, d in _by_name("designs", _designs(self.designs)).items()
        }
        self.designs = designs
        self.n_obs = _distinct("n_obs", [check_int("n_obs", size, 20, MOST_PATIENTS) for size in as_list(self.n_obs)])
        self.true_gammas = _distinct("true_gammas", [_gammas(entry) for entry in as_list(self.true_gammas)])
        assumed = [
            entry if isinstance(entry, str) and entry == "true" else _gammas(entry)
            for entry in as_list(self.assumed_gammas)
        ]
        self.assumed_gammas = _distinct("assumed_gammas", assumed)
        self.learners = {name: _options(value) for name, value in _by_name("learners", self.learners).items()}
        self.covariates = {name: check_choice(value) for name, value in _by_name("covariates", self.covariates).items()}
        named = _estimators(self.estimators)
        self.scores = {name: each for name, each in named.items() if isinstance(each, Score)}
        self.functions = {name: each for name, each in named.items() if callable(each) and name not in self.scores}
        self.estimators = named if self.functions or self.scores else list(named)
        deltas = [tuple(_gammas(entry, "delta")) for entry in as_list(self.assumed_deltas)]
        self.assumed_deltas = _distinct("assumed_deltas", deltas)
        if np.any(deltas) and named.get("delta") != "delta":
            raise ValueError("assumed_deltas are for the estimator 'delta'. Add it to the estimators.")
        self.n_replicates = check_int("n_replicates", self.n_replicates, 1)
        self.n_boot = 0 if self.n_boot == 0 else check_int("n_boot", self.n_boot, 2, MOST_DRAWS)
        check_name("inference", self.inference, get_args(Inference))
        if self.inference == "bootstrap" and self.n_boot == 0:
            raise ValueError("inference='bootstrap' needs an n_boot of at least 2.")
        self.gamma_per_sd = check_flag("gamma_per_sd", self.gamma_per_sd)
        self.level, self.seed = check_level(self.level), check_int("seed", self.seed, 0)
        hybrid = any("concurrent_value" in each.follow_up() for each in designs.values())
        if self.weights is None:  # without concurrent controls, the optimal weight is 1
            self.weights = [{} if hybrid else "optimal"]
        weights = [self.weights] if isinstance(self.weights, Mapping) else as_list(self.weights)
        self.weights = [Rule.of("A weight", each, self.level).written for each in weights]
        _distinct("weights", [rule.title for rule in self.rules])
        if self.weights != ["optimal"] and not hybrid:
            raise ValueError("weights needs a design with concurrent controls, such as 'hybrid'.")
        total = len(designs) * len(self.n_obs) * len(self.true_gammas) * self.n_replicates
        if total > MOST_DATA_SETS:
            raise ValueError(f"The study has {total:,} data sets; the limit is {MOST_DATA_SETS:,}.")
        self.cells = [
            Cell(name, size, gammas, designs[name].residual_sd() if self.gamma_per_sd else 1.0)
            for name, size, gammas in product(designs, self.n_obs, self.true_gammas)
        ]

    def __repr__(self) -> str:
        names = ("designs", "n_obs", "learners", "covariates", "estimators")
        listed = ", ".join(f"{name}={list(getattr(self, name))}" for name in names)
        return f"Study({listed}; {len(self.cells) * self.n_replicates:,} data sets)"

    @property
    def rules(self) -> list[Rule]:
        """The `weights`, for the package's own use."""
        return [Rule.of("A weight", each, self.level) for each in self.weights]


def _distinct(name: str, values: list[Any]) -> list[Any]:
    """Return the `values` of the setting of this `name`, unless there are none or one repeats."""
    if not values or len(set(values)) < len(values):
        raise ValueError(f"{name} needs at least one entry, and none twice; got {values!r}.")
    return values


def _by_name(name: str, given: Any) -> dict[str, Any]:
    """Return the entries of the study's argument `name` as a dict by their names."""
    names = _distinct(name, as_list(given)) if isinstance(given, Mapping) else as_list(given)
    if not all(isinstance(entry, str) for entry in names):
        raise TypeError(f"{name} must be a list of names, or a dict that names each entry; got {given!r}.")
    return dict(given) if isinstance(given, Mapping) else {entry: entry for entry in _distinct(name, names)}


def _designs(given: object) -> Any:
    """Return the designs as `given`, or by name if any is listed as an instance or a class. Its class names it."""
    if isinstance(given, Mapping) or all(isinstance(each, str) for each in as_list(given)):
        return given
    names = [
        each if isinstance(each, str) else getattr(each, "__name__", type(each).__name__) for each in as_list(given)
    ]
    return dict(zip(_distinct("designs", names), as_list(given), strict=True))


def _estimators(given: object) -> dict[str, Any]:
    """Return each estimator by its name: a function, a score, or else the name itself."""

    def made(each: object) -> Any:
        return each() if isinstance(each, type) and issubclass(each, Score) else each

    def name_of(each: object) -> Any:
        return score_name(each) if isinstance(each, Score) else getattr(each, "__name__", each)

    if isinstance(given, Mapping):
        pairs = [(name, made(each)) for name, each in given.items()]
    else:
        pairs = [(name_of(each), each) for each in map(made, as_list(given))]
    taken = [*available_scores(), *PLUG_INS, *RIVALS]
    for name, each in pairs:
        own = callable(each) or isinstance(each, Score)
        if not own:
            check_name("estimator", each, [*taken, *IRM, *CHECKS])
        if not isinstance(name, str) or (name in taken if own else name != each):
            raise ValueError(
                f"A function or a score object needs a name of its own, and no other estimator takes one; got {name!r}."
            )
    _distinct("estimators", [name for name, _ in pairs])
    return dict(pairs)


def _gammas(entry: Any, letter: str = "gamma") -> Gammas:
    """Return one number, or three, as a setting of the three gammas.

    `letter` is "gamma" or "delta", for the error.
    """
    values = [entry] * 3 if np.ndim(entry) == 0 else list(entry)
    if len(values) != 3:
        raise ValueError(
            f"A {letter} setting is one number or three ({letter}_s, {letter}_r0, {letter}_r1); got {entry!r}."
        )
    return Gammas(*(check_number(f"A {letter}", value) + 0.0 for value in values))


def _options(value: Any) -> dict[str, Any]:
    """Return a model's entry in a study as the model's arguments, after checking them."""
    options: dict[str, Any] = (
        {"oracle": True} if value == "oracle" else {"learners": value} if isinstance(value, str) else dict(value)
    )
    for option in options:
        check_name("model argument", option, MODEL_OPTIONS)
    Population.of(options.get("population", "trial"))
    if not callable(options.get("weights", id)):
        raise TypeError("In a study, a model's weights must be a function of the table of covariates.")
    return options | ({"oracle": check_rates(options["oracle"])} if "oracle" in options else {})
