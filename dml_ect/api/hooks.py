"""The hooks through which DoubleML's base class reads a cross-fit and does the inference."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from doubleml.double_ml import DoubleML
from doubleml.double_ml_score_mixins import LinearScoreMixin

from ..cohort import Patients
from ..common.checks import Array
from ..common.notices import announce
from ..estimation.crossfit import ROLES, Plan
from ..estimation.crossfit.external import mean_prediction
from ..estimation.endpoints.one_visit.models import Nuisances
from ..estimation.inference.framework import ECTFramework, make_framework
from ..estimation.inference.target import Target, solve
from ..estimation.nuisances.plan import fitted_roles
from ..estimation.scores import PrimaryScore, Score, TiltingScore
from ..estimation.scores.built_in import is_parted
from ..estimation.scores.notices import score_notices
from ..estimation.scores.scored import Scored
from . import omitted
from .data import DoubleMLECTData


@dataclass(frozen=True)
class ModelState:
    """All that later stages need of a model. `scored` is None until it is fitted."""

    data: DoubleMLECTData
    plan: Plan
    seed: int | None
    scored: Scored | None
    patients: Patients  # the data's, with any weights

    def scored_for(self, method: str) -> Scored:
        """Return the scored fit, or refuse the named `method` if the model is not yet fitted."""
        if self.scored is None:
            raise ValueError(f"Apply fit() before {method}.")
        return self.scored


def _log_loss(targets: Array, predictions: Array) -> float:
    """Return the mean log loss of predicted probabilities of `targets` that are 0 or 1."""
    return float(-np.log(np.maximum(1 - np.abs(targets - predictions), 1e-15)).mean())


def _rmse(targets: Array, predictions: Array) -> float:
    """Return the root mean squared error of the `predictions`."""
    return float(np.sqrt(np.mean((targets - predictions) ** 2)))


class Hooks(LinearScoreMixin, DoubleML):
    """Feeds DoubleML's fitting loop from a finished cross-fit."""

    _patients: Patients
    _plan: Plan
    _score_object: Score
    _seed: int | None
    _scored: Scored | None
    _params: dict[str, dict[str, list[Any]]]

    def _result(self, method: str) -> Scored:
        """Return the scored fit, or refuse the named `method` if the model is not yet fitted."""
        return self.state.scored_for(method)

    @property
    def state(self) -> ModelState:
        """The data, the plan and the cross-fit, for the package's own use."""
        return ModelState(self._dml_data, self._current_plan(), self._seed, self._scored, self._patients)

    def _current_plan(self) -> Plan:
        """Return the plan, with the learners' parameters as they are now set."""
        return replace(self._plan, params={name: by_arm[self._arm] for name, by_arm in self._params.items()})

    @property
    def _arm(self) -> str:
        """The name of the treatment's column."""
        return self._dml_data.d_cols[0]

    def _forget_results(self) -> None:
        """Start from new arrays, so that nothing stale is shown and earlier frameworks keep theirs."""
        self._scored = self._framework = self._sensitivity_elements = None
        self._predictions = self._nuisance_targets = self._nuisance_loss = self._models = None
        self._score_dim = (self.n_obs, self.n_rep, 1)
        self._initialize_arrays()

    def _adopt(self, scored: Scored, store_predictions: bool, store_models: bool) -> None:
        """Make a `scored` fit this model's result, and let DoubleML fill its own attributes from it.

        `store_predictions` and `store_models` are the arguments of DoubleML's ``fit``.
        """
        self._forget_results()
        self._scored = scored
        plain = isinstance(scored.fit.repetitions[0], Nuisances) and "ml_m" in fitted_roles(
            self._patients.groups.controls
        )
        self._sensitivity_implemented = plain and self._score_object in (PrimaryScore(), TiltingScore())
        DoubleML.fit(self, store_predictions=store_predictions, store_models=store_models)
        self._coef, self._se = self.framework.thetas, self.framework.ses
        announce(score_notices(scored))

    def _initialize_ml_nuisance_params(self) -> None:
        """Clear every learner's parameters, for every repetition."""
        self._params = {name: {self._arm: [None] * self.n_rep} for name in ROLES}

    @property
    def _repetitions(self) -> range:
        """The repetitions of the split that DoubleML has reached: one, or one for each of its imputations."""
        per_split = self._result("scoring").fit.pooling.per_split
        return range(self._i_rep * per_split, (self._i_rep + 1) * per_split)

    def _nuisance_est(self, smpls: Any, n_jobs_cv: Any, external_predictions: Any, return_models: bool = False) -> Any:
        """Return the current split's ``psi_a`` and ``psi_b``, and its predictions, targets and models.

        They are read from the finished cross-fit, so the arguments that DoubleML passes are not used.
        """
        scored, repetitions = self._result("scoring"), self._repetitions
        terms = np.mean([scored.terms[i].trial - scored.terms[i].control for i in repetitions], axis=0)
        target = np.mean([Target.of(scored.fit.repetitions[i]).weights for i in repetitions], axis=0)
        terms, target = scored.fit.terms_as_given(terms, target)
        psi_a, psi_b = Target(target).score_elements(terms)
        by_name: dict[str, dict[str, Any]] = {"predictions": {}, "targets": {}, "models": {}}
        for name in ROLES:
            means, targets = zip(*(scored.fit.as_given(name, i) for i in repetitions), strict=True)
            by_name["predictions"][name], by_name["targets"][name] = mean_prediction(means), targets[0]
            by_name["models"][name] = scored.fit.comparisons["external"].predicted.models[name][repetitions[0]]
        return {"psi_a": psi_a, "psi_b": psi_b}, by_name

    def _held_out_loss(self, learner: str, split: int, loss: Callable[[Array, Array], float]) -> float:
        """Return the loss of targets and predictions on a learner's own rows, as a mean over the split's imputations.

        Each imputation has seen the patient's outcome, so the mean of their predictions would look too good.
        """
        fit, losses = self._result("scoring").fit, []
        for repetition in range(split * fit.pooling.per_split, (split + 1) * fit.pooling.per_split):
            predictions, targets = fit.as_given(learner, repetition)
            known = ~np.isnan(targets)
            losses.append(loss(targets[known], predictions[known]) if known.any() else np.nan)
        return float(np.mean(losses))

    def _calc_nuisance_loss(self, preds: dict[str, Array], targets: dict[str, Array]) -> None:
        """Store each learner's held-out loss in the current split: the log loss, or the RMSE of an outcome."""
        binary = self._dml_data.binary_outcome
        self._is_classifier = {name: binary or not nuisance.is_outcome for name, nuisance in ROLES.items()}
        for name, classifier in self._is_classifier.items():
            loss = self._held_out_loss(name, self._i_rep, _log_loss if classifier else _rmse)
            self.nuisance_loss[name][self._i_rep, 0] = loss

    def _se_causal_pars(self) -> tuple[float, int]:
        """Return the current split's standard error, with its allowances, and the number of independent units."""
        scored = self._result("scoring")
        own, allowances = scored.fit.pooling.split_errors(*scored.by_repetition)[0, self._i_rep], scored.allowances
        se = np.hypot(own * allowances.widening, np.sqrt(allowances.variance))
        return float(se.item()), scored.fit.patients.n_units

    def _fit_sensitivity_elements(self, nuisance_predictions: Any) -> None:
        """Store the current split's elements of the omitted-variable bounds, where those apply."""
        if self._sensitivity_implemented:
            self._set_sensitivity_elements(self._sensitivity_element_est(nuisance_predictions), self._i_rep, 0)

    def _sensitivity_element_est(self, preds: Any) -> dict[str, object]:
        """Return the elements of the omitted-variable bounds, averaged over the current split's imputations."""
        repetitions: Any = self._result("scoring").fit.repetitions
        by_name = [omitted.elements(repetitions[i]) for i in self._repetitions]
        return {name: np.mean([each[name] for each in by_name], axis=0) for name in by_name[0]}

    def _validate_sensitivity_elements(self) -> None:
        """Fall back, as DoubleML does, where the debiased moment is not positive; say so when it is used."""
        self._plain_nu2 = self._sensitivity_implemented and bool((self.sensitivity_elements["nu2"] <= 0).any())
        if self._plain_nu2:
            squares = self.sensitivity_elements["riesz_rep"] ** 2
            self.sensitivity_elements["nu2"][:] = squares.mean(axis=0)
            self.sensitivity_elements["psi_nu2"][:] = squares - squares.mean(axis=0)

    def construct_framework(self) -> ECTFramework:
        """Return a new framework of the fitted model."""
        scored = self._result("construct_framework()")
        pooling, estimates = scored.fit.pooling, scored.effect()
        influence = solve(scored.effect_terms[None], scored.fit.patients, scored.fit)[1][:, :: pooling.per_split]
        influence = pooling.influence(scored.by_repetition[0], influence)
        bound = None
        if self._sensitivity_implemented:
            bound = omitted.bias_bound(self.sensitivity_elements, self._patients.units.totals)
        if pooling.per_split == 1:
            estimates = replace(estimates, all_coef=self.all_coef)  # DoubleML's own, to the last digit
        return make_framework(estimates, influence, list(self._dml_data.d_cols), self._seed, bound)

    def _nuisance_tuning(self, *args: object, **kwargs: object) -> Any:
        """Refuse DoubleML's deprecated way of tuning."""
        raise NotImplementedError("DoubleML has deprecated tune(), and this model lacks it. Use tune_ml_models().")

    def _format_score_info_str(self) -> str:
        """Return the summary's lines on the score and the weights."""
        named = isinstance(self.score, str) and not (is_parted(self._score_object) and self._score_object.parameters)
        weights = "normalised and capped" if self._plan.normalize else "as in the paper"
        return f"Score function: {self.score if named else self._score_object}\nWeights: {weights}"
