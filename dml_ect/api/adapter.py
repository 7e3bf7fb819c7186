"""DoubleML's public methods, made right for a model with dropout."""

import copy
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import wraps
from typing import Any, Self, TypeVar, cast

import numpy as np
import pandas as pd
from doubleml import DoubleMLData
from doubleml.utils import PSProcessorConfig
from doubleml.utils._checks import _check_sample_splitting
from sklearn.base import BaseEstimator, clone
from sklearn.metrics import root_mean_squared_error

from ..analyses.outcomes.other_outcome import OtherOutcome
from ..cohort import Cohort
from ..common.checks import Array, as_list, check_flag, check_int, check_level, check_name, check_number
from ..common.notices import ECTWarning, Notice, announce
from ..common.runtime import check_jobs, check_seed, derive_seed
from ..estimation.crossfit import ROLES, Fit
from ..estimation.crossfit.external import check_external
from ..estimation.crossfit.filling import Filling, check_work
from ..estimation.crossfit.planning import make_plan
from ..estimation.endpoints import default_repetitions, endpoint_of
from ..estimation.fitting import estimate_effect, fit_effect
from ..estimation.imputation import Imputing, Method, impute
from ..estimation.inference.population import Population
from ..estimation.inference.rules import Rule, Weight
from ..estimation.nuisances.folds import carried_over, check_folds, draw_folds
from ..estimation.nuisances.plan import fitted_roles
from ..estimation.scores import BorrowingScore, Score, TiltingScore
from ..estimation.scores.borrowing import planned_rule, under_rule
from ..estimation.scores.published import suited
from ..estimation.scores.registry import resolve_score
from ..ingest.other_outcomes import places_in
from . import omitted
from .data import DoubleMLECTData, as_ect_data
from .hooks import Hooks
from .others import adapted, shares_participation
from .tuning import tune_nuisance, tuned
from .weights import check_weights

F = TypeVar("F", bound=Callable[..., None])

# The arguments that the model of another outcome takes over as they are.
_SHARED = ["ml_g", "ml_pi", "ml_m", "learners", "normalize_ipw", "random_state", "nuisance_covariates", "tilt_scale"]
_SHARED += ["ps_processor_config", "missing_covariates", "n_imputations", "ml_x"]


def _explains_irm_arguments(constructor: F) -> F:
    """Return a `constructor` that explains two habits from `DoubleMLIRM`: its trimming, and its third argument."""

    @wraps(constructor)
    def construct(self: Any, *arguments: object, **options: Any) -> None:
        if options.keys() & {"trimming_threshold", "trimming_rule"}:
            threshold = options.get("trimming_threshold", 0.01)
            raise TypeError(
                "DoubleML has deprecated trimming_threshold and trimming_rule. To clip the propensities as they do, "
                f"pass ps_processor_config=doubleml.utils.PSProcessorConfig(clipping_threshold={threshold!r}). To "
                "leave out trial patients who have no comparable controls, pass population={'trim': 0.9}."
            )
        constructor(self, *arguments, **options)
        if len(arguments) == 3 and hasattr(arguments[2], "predict_proba") and "ml_m" not in options:
            message = (
                "The third positional argument is ml_pi, the model of completion. DoubleMLIRM's propensity is ml_m "
                "here, which is left at its default. Pass learners by keyword."
            )
            announce([Notice("positional_learner", message)])

    return cast(F, construct)


class ECTAdapter(Hooks):
    """The part of `DoubleMLECT` that DoubleML defines. That class documents the arguments."""

    @_explains_irm_arguments
    def __init__(
        self,
        obj_dml_data: DoubleMLData,
        ml_g: Any = None,
        ml_pi: Any = None,
        ml_m: Any = None,
        learners: str = "auto",
        score: str | Score = "primary",
        n_folds: int = 5,
        n_rep: int | None = None,
        normalize_ipw: bool = True,
        random_state: int | None = None,
        *,
        nuisance_covariates: dict[str, list[str]] | None = None,
        tilt_scale: object = None,
        ps_processor_config: PSProcessorConfig | None = None,
        draw_sample_splitting: bool = True,
        borrowing: Weight | Mapping[str, object] | None = None,
        missing_covariates: Method = "impute",
        n_imputations: int | None = None,
        ml_x: BaseEstimator | None = None,
        population: str | Mapping[str, float] = "trial",
        weights: object = None,
    ) -> None:
        self._arguments = {name: value for name, value in locals().items() if name in _SHARED}
        data = as_ect_data(obj_dml_data)
        n_folds = check_int("n_folds", n_folds, 1)
        n_rep = default_repetitions(data.patients, n_folds) if n_rep is None else check_int("n_rep", n_rep, 1)
        check_work(data.n_obs, n_folds, n_rep, imputes=False)
        super().__init__(data, n_folds, n_rep, score, draw_sample_splitting=False)
        self._is_cluster_data = False  # clusters enter through the folds and the influences, not DoubleML's path
        self._patients = replace(data.patients, given_weights=check_weights(weights, data.cohort))
        self._score_object = resolve_score(score)
        self._seed = check_seed(random_state)
        self._scored = None
        self._draws = 0
        given = {"ml_g": ml_g, "ml_pi": ml_pi, "ml_m": ml_m}
        normalize = check_flag("normalize_ipw", normalize_ipw)
        self._plan = make_plan(
            self._patients,
            given,
            learners,
            nuisance_covariates,
            tilt_scale,
            ps_processor_config,
            normalize,
        )
        imputing = Imputing(missing_covariates, n_imputations, ml_x, self._patients.n_imputations > 0)
        imputing.check(self._patients, self._plan.covariates)
        self._plan = replace(self._plan, imputing=imputing)
        controls = self._patients.groups.controls
        rule = planned_rule(controls, borrowing, self._score_object)
        self._plan = replace(self._plan, borrowing=rule, population=Population.of(population))
        if weights is not None or population != "trial":
            controls.need_free_population()
        suited(self._score_object, self._patients.groups.controls)
        filling = Filling.of(self._patients, self._plan, n_folds, n_rep)
        check_work(data.n_obs, n_folds, filling.n_repetitions, filling.n_imputations > 0)
        self._learner: dict[str, Any] = {}
        for argument, learner in given.items():
            by_arm = {n.arm: self._plan.learners[name] for name, n in ROLES.items() if n.argument == argument}
            self._learner[argument] = by_arm if isinstance(learner, dict) else next(iter(by_arm.values()))
        self._initialize_ml_nuisance_params()
        if check_flag("draw_sample_splitting", draw_sample_splitting):
            self.draw_sample_splitting()

    @property
    def normalize_ipw(self) -> bool:
        """Whether the weights are normalised and capped."""
        return self._plan.normalize

    @property
    def ps_processor_config(self) -> PSProcessorConfig | None:
        """The propensity settings that were given, or None for the defaults."""
        return self._plan.processor

    @property
    def t_stat(self) -> Array:
        """The critical value at which the interval reaches zero: ``coef / se`` for one repetition."""
        return np.full(1, np.nan) if self.framework is None else self.framework.t_stats

    @property
    def pval(self) -> Array:
        """The smallest level at which the interval excludes zero."""
        return np.full(1, np.nan) if self.framework is None else self.framework.pvals

    @property
    def smpls_cluster(self) -> list[list[tuple[list[Array], list[Array]]]] | None:
        """The clusters in each training and held-out set, numbered as in the data's `cluster_vars`."""
        units = self._patients.units
        clusters = units.clusters if units.sites is None else units.sites
        if clusters is None or self._smpls is None:
            return None
        return [[([np.unique(clusters[a])], [np.unique(clusters[b])]) for a, b in split] for split in self._smpls]

    def fit(
        self,
        n_jobs_cv: int | None = None,
        store_predictions: bool = True,
        external_predictions: Mapping[str, Mapping[str, object]] | None = None,
        store_models: bool = False,
    ) -> Self:
        """Cross-fit the nuisances and estimate the effect.

        Parameters
        ----------
        n_jobs_cv : int, optional
            Worker processes. The result does not depend on it.
        store_predictions, store_models : bool
            Whether to fill `predictions` and `models`.
        external_predictions : dict, optional
            ``{arm column: {name: array}}`` for any of `params_names`, each of shape (n_obs, n_rep). An outcome
            entry may instead be a list of one `ect_learners.OutcomeDistribution` a repetition, which tilts need.

        Returns
        -------
        self
        """
        keep = check_flag("store_predictions", store_predictions), check_flag("store_models", store_models)
        scored = fit_effect(
            self._patients,
            self._current_plan(),
            self.smpls,
            derive_seed(self._seed, "learners"),
            self._score_object,
            n_jobs=check_jobs("n_jobs_cv", n_jobs_cv),
            external=check_external(external_predictions, self._arm, self._patients, self.n_rep),
            keep_models=keep[1],
            label="Cross-fitting",
        )
        announce(scored.fit.notices)
        self._adopt(scored, *keep)
        return self

    def rescore(self, score: str | Score) -> Self:
        """Return a fitted copy under another score. Nothing is refitted, and this model is unchanged.

        Parameters
        ----------
        score : str or Score
            A registered name, or a score such as ``TiltingScore(gamma_s=0.05)``.

        Returns
        -------
        DoubleMLECT
        """
        fit = self._result("rescore()").fit
        other = self._twin()
        other._score, other._score_object = score, resolve_score(score)
        other._adopt(estimate_effect(fit, other._score_object), self.predictions is not None, self.models is not None)
        return other

    def for_population(self, population: str | Mapping[str, float] | None = None, weights: object = None) -> Self:
        """Return a copy whose effect is for another population. Nothing is refitted, and this model is unchanged.

        Parameters
        ----------
        population : "trial", "overlap" or dict, optional
            As in `DoubleMLECT`. By default the model's own.
        weights : array-like or callable, optional
            Likewise.

        Returns
        -------
        DoubleMLECT
            Fitted, if this model is.
        """
        other = self._twin()
        if population is not None:
            other._plan = replace(self._plan, population=Population.of(population))
        if weights is not None:
            other._patients = replace(self._patients, given_weights=check_weights(weights, self._dml_data.cohort))
        if self._scored is None:
            other._forget_results()
        else:
            fit = self._scored.fit.for_population(other._plan.population, other._patients.given_weights)
            scored = estimate_effect(under_rule(fit, fit.plan.borrowing), other._score_object)
            other._adopt(scored, self.predictions is not None, self.models is not None)
        return other

    def borrow(self, max_drift: float | None = None, max_error: float | None = None, level: float = 0.95) -> Self:
        """Return a copy of a hybrid trial's model that borrows under a stated bound. Nothing is refitted.

        Parameters
        ----------
        max_drift : float, optional
            The most by which the external controls' mean may differ from the concurrent controls', given the
            covariates, in the outcome's units. Intervals allow for it, and keep their level within it.
        max_error : float, optional
            The largest one-sided type I error at any drift, such as 0.05. The weight falls as the controls disagree.
        level : float, default 0.95
            The confidence level for which the weight is chosen.

        Returns
        -------
        DoubleMLECT
            Fitted, if this model is.
        """
        self._patients.groups.controls.need_concurrent("borrow()")
        if (max_drift is None) == (max_error is None):
            raise ValueError("borrow() needs either max_drift or max_error.")
        planning = {"effect": self._plan.borrowing.effect, "sd": self._plan.borrowing.sd}
        rule = Rule.of("borrow()", planning | {"max_drift": max_drift, "max_error": max_error}, level)
        other = self._twin()
        other._plan = replace(self._plan, borrowing=rule)
        score = self._score_object
        if isinstance(score, BorrowingScore):  # the rule replaces its weight
            other._score = other._score_object = TiltingScore(score.gamma_s, score.gamma_r0, score.gamma_r1)
        if self._scored is None:
            other._forget_results()
        else:
            scored = estimate_effect(under_rule(self._scored.fit, rule), other._score_object)
            other._adopt(scored, self.predictions is not None, self.models is not None)
        return other

    def of_outcome(
        self, name: str, data: Cohort, n_jobs: int | None = None, tuning: Any = None, like: Fit | None = None
    ) -> tuple[Self, OtherOutcome]:
        """Return the model of another outcome, fitted with this one's settings and folds, and its record.

        This is for the package's own use, and announces nothing. `like` is this model's cross-fit, if that was made
        elsewhere.
        """
        fit, own = like or self._result("Another outcome").fit, self._dml_data.cohort
        places, rule, weights = places_in(own, data, name), self._plan.borrowing, self._patients.given_weights
        if weights is not None and (places < 0).any():
            raise ValueError(f"{name} has patients whom the primary outcome lacks, and so who have no weights.")
        borrowing = rule.written | {"level": rule.level} if isinstance(rule.written, dict) else rule.written
        arguments, notices = adapted(self._arguments | {"borrowing": borrowing}, own.patients, data)
        arguments |= {
            "population": self._plan.population.written,
            "weights": None if weights is None else weights[places],
        }
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ECTWarning)
            other = type(self)(
                DoubleMLECTData.of(data),
                **arguments,
                n_folds=self.n_folds,
                n_rep=self.n_rep,
                draw_sample_splitting=False,
            )
            other._adopt_folds(carried_over(self.smpls, places, data.patients, derive_seed(self._seed, "folds", 0)))
            shares = other.smpls is self.smpls and shares_participation(fit, other._patients, other._plan)
            if tuning and not notices:
                spaces = {key: each for key, each in tuning["ml_param_space"].items() if key != "ml_m" or not shares}
                tuned(other, tuning | {"ml_param_space": spaces} if spaces else None)
            other._params["ml_m"][other._arm] = (
                self._params["ml_m"][self._arm] if shares else other._params["ml_m"][other._arm]
            )
            seed = derive_seed(self._seed, "learners")
            plan, shared = other._current_plan(), fit if shares else None
            scored = fit_effect(
                other._patients, plan, other.smpls, seed, other._score_object, n_jobs=n_jobs, like=shared
            )
            other._adopt(scored, True, False)
        notices += [each for each in data.ledger.notices if each not in own.ledger.notices] + scored.fit.notices
        return other, OtherOutcome(name, data, places, other._result("Another outcome"), notices)

    def _twin(self) -> Self:
        """Return a copy of this model that shares its fit, and has its own learners' parameters."""
        other = copy.copy(self)
        other._params = {name: dict(by_arm) for name, by_arm in self._params.items()}
        return other

    def confint(self, joint: bool = False, level: float = 0.95) -> pd.DataFrame:
        """Return the confidence interval: the medians of the splits' ends, or after imputation by Rubin's rules.

        `joint` intervals are DoubleML's, from an earlier `bootstrap`.
        """
        return super().confint(check_flag("joint", joint), check_level(level))

    def draw_sample_splitting(self) -> Self:
        """Draw new folds, stratified by arm and completion and keeping clusters whole. Earlier results are cleared."""
        seed = derive_seed(self._seed, "folds", self._draws)
        self._adopt_folds(draw_folds(self._patients, self.n_folds, self.n_rep, seed))
        self._draws += 1
        return self

    def set_sample_splitting(self, all_smpls: Any, all_smpls_cluster: Any = None) -> Self:
        """Use folds of your own. Earlier results are cleared, and learner parameters are kept.

        Parameters
        ----------
        all_smpls : list
            Pairs of training and held-out rows, or a list of such lists, as in DoubleML.
        all_smpls_cluster : list, optional
            Not needed: the clusters of each fold follow from its rows.

        Returns
        -------
        self
        """
        if isinstance(all_smpls, list) and len(all_smpls) == 1 and isinstance(all_smpls[0], list):
            all_smpls = all_smpls[0]  # DoubleML takes a single fold only in this form
        self._adopt_folds(_check_sample_splitting(all_smpls, None, self._dml_data, False)[0])
        return self

    def _adopt_folds(self, folds: Any) -> None:
        """Take the `folds` as the sample splits, and forget the results. Parameters set by fold are dropped."""
        check_folds(self._patients, folds)
        earlier = self._current_plan().params
        self._smpls, self._n_rep, self._n_folds = folds, len(folds), len(folds[0])
        self._initialize_ml_nuisance_params()
        self._forget_results()
        for name, by_repetition in earlier.items():
            settings = [params for by_fold in by_repetition for params in by_fold or []]
            if any(params != settings[0] for params in settings):
                announce(
                    [Notice("params_dropped", f"The parameters of {name} belonged to the old folds; set them again.")]
                )
            elif settings:
                self.set_ml_nuisance_params(name, self._arm, settings[0])

    def set_ml_nuisance_params(self, learner: str, treat_var: str, params: Any) -> Self:
        """Set a learner's parameters, as in DoubleML. Earlier results are cleared.

        Parameters
        ----------
        learner : str
            One of `params_names`.
        treat_var : str
            The arm column.
        params : dict or list
            Parameters of the learner as you passed it, or one such dict for each repetition and fold.

        Returns
        -------
        self
        """
        check_name("nuisance", learner, ROLES)
        if params is None:
            return self
        if not isinstance(params, dict) and [len(row) for row in params] != [self.n_folds] * self.n_rep:
            raise ValueError(f"params must be a dict, or {self.n_rep} lists (n_rep) of {self.n_folds} dicts (n_folds).")
        for entry in [params] if isinstance(params, dict) else [entry for row in params for entry in row]:
            clone(self._plan.learners[learner]).set_params(**entry)
        super().set_ml_nuisance_params(learner, treat_var, params)
        self._forget_results()
        return self

    def tune(self, *args: object, **kwargs: object) -> Any:
        """Refuse: DoubleML has deprecated this search in favour of `tune_ml_models`."""
        return self._nuisance_tuning()

    def tune_ml_models(
        self,
        ml_param_space: Mapping[str, object],
        scoring_methods: Mapping[str, object] | None = None,
        cv: Any = 5,
        set_as_params: bool = True,
        return_tune_res: bool = False,
        optuna_settings: Mapping[str, object] | None = None,
    ) -> Any:
        """Tune learners with Optuna, as in DoubleML, each nuisance on its own rows.

        By default probabilities are scored by log loss and outcome distributions by CRPS. An integer `cv` gives
        stratified folds that keep clusters whole, and `random_state` seeds the search. A nuisance without a
        search space is left as it is, and its result is None.
        """
        if isinstance(cv, int | np.integer):
            cv = draw_folds(self._patients, check_int("cv", cv, 2), 1, derive_seed(self._seed, "tuning folds"))[0]
        tuning = super().tune_ml_models(ml_param_space, scoring_methods, cv, set_as_params, True, optuna_settings)
        if set_as_params:
            names = [name for name, result in tuning[0].items() if result is not None]
            self._plan = replace(self._plan, tuned=tuple(dict.fromkeys([*self._plan.tuned, *names])))
        return tuning if check_flag("return_tune_res", return_tune_res) else self

    def _nuisance_tuning_optuna(self, optuna_params: Any, scoring_methods: Any, cv: Any, optuna_settings: Any) -> Any:
        """Tune each learner that has a search space on its own rows, and return Optuna's results by learner."""
        patients, plan, scoring = self._patients, self._current_plan(), scoring_methods or {}
        modelled = fitted_roles(patients.groups.controls)
        optuna_params = {name: space if name in modelled else None for name, space in optuna_params.items()}
        as_given = completed = endpoint_of(patients, plan.normalize)
        used = {each for name, space in optuna_params.items() if space is not None for each in plan.covariates[name]}
        if (
            patients.covariates.incomplete(used).any() and plan.imputing.method == "impute"
        ):  # one completed table is enough to tune on
            seed = derive_seed(self._seed, "tuning imputation")
            table = impute(patients, endpoint_of, 1, plan.imputing.learner, seed, 1).imputation(0)
            completed = endpoint_of(table, plan.normalize)
        splits = list(
            cv.split(patients.covariates.x, patients.strata, patients.units.clusters) if hasattr(cv, "split") else cv
        )
        return {
            name: tune_nuisance(endpoint, plan, name, space, scoring.get(name), splits, optuna_settings, self._seed)
            for name, space in optuna_params.items()
            for endpoint in [as_given if plan.takes_gaps(name) else completed]
        }

    def evaluate_learners(
        self, learners: list[str] | None = None, metric: Callable[..., float] = root_mean_squared_error
    ) -> dict[str, Array]:
        """Evaluate held-out predictions as DoubleML does, giving `metric` only each nuisance's own rows.

        With imputed covariates it is the mean of the metric over the imputations, and not that of `predictions`.
        """
        if not callable(metric):
            raise TypeError(f"metric must be a function of y_true and y_pred; got {metric!r}.")

        def loss(targets: Array, predictions: Array) -> float:
            value = metric(y_true=targets, y_pred=predictions)
            if not np.isfinite(value):
                raise ValueError(f"The metric is not finite: {value}.")
            return value

        self._result("evaluate_learners()")
        modelled = fitted_roles(self._patients.groups.controls)
        names = modelled if learners is None else learners
        for name in names:
            check_name("learner", name, modelled)
        return {name: np.array([[self._held_out_loss(name, i, loss)] for i in range(self.n_rep)]) for name in names}

    def _check_bounds_apply(self, method: str) -> None:
        """Refuse the named `method` unless omitted-variable bounds hold for this fit."""
        self._patients.groups.controls.need_rows(method)
        needs = (
            "but omitted-variable bounds need one outcome regression and one set of weights. "
            "Use sensitivity_grid() or tipping_point()."
        )
        why_stepwise = self._result(method).fit.comparisons["external"].endpoint.why_stepwise
        two_groups = NotImplementedError(f"A hybrid trial has two groups of controls, {needs}")
        self._patients.groups.controls.need_one_group(two_groups)
        if why_stepwise:
            raise NotImplementedError(f"{why_stepwise}, {needs}")
        if not self._sensitivity_implemented:
            raise NotImplementedError(
                f"Omitted-variable bounds hold for the primary score only, not {self._score_object!r}. "
                "Use rescore('primary') first."
            )
        if self._plain_nu2:
            message = (
                "The debiased estimate of nu2 is not positive, so the mean square of the Riesz representer is used."
            )
            announce([Notice("nu2", message)])

    def sensitivity_analysis(
        self, cf_y: float = 0.03, cf_d: float = 0.03, rho: float = 1.0, level: float = 0.95, null_hypothesis: Any = 0.0
    ) -> Self:
        """Compute DoubleML's omitted-variable bounds for the primary score.

        The omitted variable may drive participation, dropout or both. `cf_y` is the share of the completers'
        residual variance that it explains, and `cf_d` its share of the variation in their combined weights.
        """
        self._check_bounds_apply("sensitivity_analysis()")
        null = null_hypothesis if np.ndim(null_hypothesis) else check_number("null_hypothesis", null_hypothesis)
        strengths = map(check_number, ("cf_y", "cf_d", "rho"), (cf_y, cf_d, rho))
        return super().sensitivity_analysis(*strengths, check_level(level), null)

    def sensitivity_plot(self, *args: object, **kwargs: object) -> Any:
        """Draw DoubleML's contour plot of the bounds from `sensitivity_analysis`, with DoubleML's arguments."""
        self._check_bounds_apply("sensitivity_plot()")
        if self.sensitivity_params is None:
            raise ValueError("Apply sensitivity_analysis() before sensitivity_plot().")
        return super().sensitivity_plot(*args, **kwargs)

    def sensitivity_benchmark(
        self, benchmarking_set: list[str], fit_args: dict[str, Any] | None = None
    ) -> pd.DataFrame:
        """Measure `cf_y` and `cf_d` for some covariates, by refitting on the same folds without them."""
        self._check_bounds_apply("sensitivity_benchmark()")
        dropped = [self._patients.covariates.named(name) for name in as_list(benchmarking_set)]
        fit_args = fit_args or {}
        if not dropped:
            raise ValueError("benchmarking_set must name at least one covariate.")
        if "external_predictions" not in fit_args:
            self._result("sensitivity_benchmark()").fit.check_refittable("sensitivity_benchmark()")
        short = self._twin()
        kept = {name: [c for c in columns if c not in dropped] for name, columns in self._plan.covariates.items()}
        short._plan = replace(self._plan, covariates=kept)
        return omitted.benchmark(self, short.fit(**fit_args))
