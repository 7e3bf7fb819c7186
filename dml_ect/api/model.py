"""The model that users meet: DoubleML's methods, and the analyses built on its cross-fit."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from os import PathLike
from pathlib import Path
from typing import Any, NoReturn, Self

import pandas as pd
from doubleml import DoubleMLData
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from ect_learners import OutcomeDistribution

from ..analyses import Results
from ..analyses.borrowing.agreement import GammaEstimate, estimate_gamma_s
from ..analyses.borrowing.characteristics import OperatingCharacteristics
from ..analyses.borrowing.drift import with_drift
from ..analyses.borrowing.weight import by_weight, characteristics_of
from ..analyses.catalogue import planned_analyses, run_analyses
from ..analyses.comparability.registries import by_registry, registry_notices
from ..analyses.diagnostics import Diagnostics, diagnostics_of
from ..analyses.drawn import DrawnTable
from ..analyses.effect.by_visit import by_visit
from ..analyses.effect.causes import cumulative_incidence, time_lost
from ..analyses.effect.curves import SurvivalCurves, survival_curves
from ..analyses.hidden_bias.benchmarks import from_the_fit
from ..analyses.hidden_bias.leave_out import covariate_groups, leave_out
from ..analyses.outcomes.other_outcome import negative_control_notices
from ..analyses.run import Run
from ..analyses.sensitivity import Calibration, SensitivityGrid, TippingAnalysis
from ..analyses.sensitivity.box import box_of, departures
from ..analyses.sensitivity.calibration import calibrate
from ..analyses.sensitivity.grid import Inference, check_axes, spanning
from ..analyses.sensitivity.imputed import ImputedShift, shift_imputed
from ..analyses.sensitivity.scale import interpret
from ..analyses.sensitivity.tipping import tipping_points
from ..common.checks import as_list, check_level, check_number
from ..common.files import plain
from ..common.notices import ECTWarning, Notice, announce
from ..common.runtime import check_jobs, working
from ..config.analysis import Settings
from ..config.loading import validate
from ..estimation.arms.selections import GAMMAS
from ..estimation.crossfit import Fit
from ..estimation.crossfit.hybrid import as_hybrid
from ..estimation.fitting import against_external, estimate_effect
from ..estimation.scores import BorrowingScore, PrimaryScore, Score, TiltingScore
from ..estimation.scores.borrowing import held_fixed
from ..estimation.scores.built_in import is_parted
from ..estimation.scores.family import Family, family_of
from ..estimation.scores.notices import score_notices
from ..estimation.scores.published import OF_THE_CONTROLS, suited
from ..estimation.scores.registry import resolve_score
from ..estimation.scores.scored import Scored
from ..report import check_report_folder, write_report
from .adapter import ECTAdapter
from .data import as_ect_data
from .display import model_html, model_text
from .others import at_horizons, directions, negative_control_data
from .predictor import TrialPopulationBLP, by_table, group_indicators


class DoubleMLECT(ECTAdapter):
    """Double machine learning for a single-arm or hybrid trial with external controls and dropout.

    It estimates the treatment's effect in the trial's population, by the scores of Gao, Zhang and Yang,
    "Doubly robust omnibus sensitivity analysis of externally controlled trials with intercurrent events".

    Parameters
    ----------
    obj_dml_data : DoubleMLECTData, DoubleMLData or DoubleMLSSMData
        The trial and its controls.
    ml_g : estimator or dict, optional
        The outcome learner: one with `predict_distribution`, any regressor, or a classifier for a two-valued
        outcome. ``{"trial": ..., "control": ...}`` gives each arm its own. For a time to event it is a hazard
        learner, or any classifier.
    ml_pi : classifier or dict, optional
        The completion learner (``pi_R``), or one for each arm. For a time to event it models the hazard of censoring.
    ml_m : classifier, optional
        The participation learner (``pi_S``).
    learners : {"auto", "linear", "lightgbm", "xgboost", "mixture", "forest", "ensemble"}, default "auto"
        The preset that supplies whichever of those three is not given.
    score : str or Score, default "primary"
        A registered name, such as "tilting", "delta", "j2r", "copy_increments" or "copy_reference", or a score object.
    n_folds : int, default 5
        With 1 there is no cross-fitting, as in the paper.
    n_rep : int, optional
        The number of sample splits. By default an odd number that falls as the sample grows.
    normalize_ipw : bool, default True
        Normalise and cap the weights, and correct each tilt by what the held-out completers show.
        False gives the paper's formula exactly.
    random_state : int, optional
        Fixes the folds, unseeded learners, tuning and bootstraps. Without it ``np.random.seed`` does.
    nuisance_covariates : dict of list, optional
        The covariates of some nuisances, keyed by `params_names`, "ml_g" or "ml_pi". The others get them all.
    tilt_scale : "log" or ect_learners.BoxCox, optional
        Model and tilt a skewed outcome on this scale. The effect stays on the original one.
    ps_processor_config : doubleml.utils.PSProcessorConfig, optional
        Clipping and calibration of the participation propensity. Completion is only clipped, from below.
    draw_sample_splitting : bool, default True
        Whether to draw the folds now.
    borrowing : dict, float or "optimal", default {"max_error": 0.05}
        In a hybrid trial, a bound with the arguments of `borrow`, or a fixed weight of the external controls, which
        bounds nothing. It holds under every score but a `BorrowingScore`, which has its own weight.
    missing_covariates : {"impute", "indicator"}, default "impute"
        Multiple imputation with Rubin's rules, or the median and an indicator, which leaves confounding in.
    n_imputations : int, optional
        Rounded up so that each sample split has as many, and at least two. By default three for each split, or two
        where there are over seven splits; 20 without cross-fitting.
    ml_x : estimator, optional
        The imputation model: any regressor or classifier, whose predictions choose the patient who gives their value.
        By default least squares, with the squares and products that matter.
    population : "trial", "overlap" or dict, default "trial"
        Whom the effect is for. "overlap" weights each trial patient by one less their participation propensity, and
        ``{"trim": 0.9}`` leaves out those whose propensity reaches that value.
    weights : array-like or callable, optional
        Further weights in that population, as in `DoubleMLIRM`: a function of the covariates, for the controls too.
        Give one number for each patient, or a callable that makes them from the table of covariates.

    Examples
    --------
    >>> from dml_ect import DoubleMLECT, TiltingScore
    >>> from dml_ect.datasets import make_ect_data
    >>> model = DoubleMLECT(make_ect_data(design="demo", random_state=1), random_state=1).fit()
    >>> bool(model.rescore(TiltingScore(gamma_r1=0.1)).coef[0] > model.coef[0])
    True
    """

    @property
    def notices(self) -> list[Notice]:
        """What was found in the data and done in the fit, with counts of clipped and capped weights."""
        state = self.state
        return state.data.notices + (
            [] if state.scored is None else state.scored.fit.notices + score_notices(state.scored)
        )

    def _cross_fit(self, method: str) -> Fit:
        """Return the cross-fit, or refuse the named `method` if the model is not yet fitted."""
        return self.state.scored_for(method).fit

    def _secondary(self, method: str, of_mean: bool = True) -> Scored:
        """Return the result for a further analysis, and say if that holds the weight of borrowing fixed.

        `method` names the analysis, and `of_mean` says whether it is of mean outcomes.
        """
        scored = self.state.scored_for(method)
        announce(held_fixed(scored.fit, of_mean))
        return scored

    def arm_means(self, level: float = 0.95) -> pd.DataFrame:
        """Return the mean outcome of the trial's population with treatment and without it.

        Each is a median over repetitions, so their difference can differ slightly from `coef`.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            Rows ``trial`` and ``control``; columns ``coef``, ``se``, ``lower`` and ``upper``.
        """
        return self.state.scored_for("arm_means()").arm_means(level)

    def effect_ratios(self, level: float = 0.95) -> pd.DataFrame:
        """Return the risk ratio and the marginal odds ratio of a 0/1 outcome, or else the ratio of means.

        The primary analysis of a time to event also has a ``hazard_ratio``, for description: that of a Cox model of
        the arm alone, up to the horizon, with the controls weighted to resemble the trial.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            Rows ``risk_ratio`` and ``odds_ratio``, or ``mean_ratio``; columns ``coef``, ``log_se``, ``lower``,
            ``upper``, ``pval``, and the E-values ``e_value`` and ``e_value_interval``. With an empty cell a ratio and
            one of its ends are 0 or infinite, and ``log_se`` is NaN; with no event in either arm, so is the ratio.
        """
        data = self.state.data
        if not data.patients.has_ratios:
            raise ValueError(f"Ratios need an outcome that cannot be negative, which {data.y_col!r} can.")
        scored = self.state.scored_for("effect_ratios()")
        table = scored.ratios(level)
        announce(held_fixed(scored.fit, of_mean=False) if "hazard_ratio" in table.index else [])
        return table

    def by_visit(self, level: float = 0.95, null: float = 0.0) -> DrawnTable:
        """Return the effect and both arms' means at each visit, under this model's score.

        Each earlier visit that both arms have is analysed as if it were the last. Its models are fitted on first use.

        Parameters
        ----------
        level, null : float
            The confidence level, which holds visit by visit, and the effect that the p-values test.

        Returns
        -------
        pandas.DataFrame
            One row a visit: ``coef``, ``se``, ``lower``, ``upper`` and ``pval``; the means ``trial`` and ``control``,
            each with ``_lower`` and ``_upper``; and ``reliable``. Its ``plot()`` draws them.
        """
        scored = self._secondary("by_visit()")
        table, notices = by_visit(scored, self.state.data.y_col, check_level(level), check_number("null", null))
        announce(notices)
        return table

    def survival_curves(self, times: ArrayLike | None = None, level: float = 0.95) -> SurvivalCurves:
        """Return the survival of the trial's population with treatment and without it, under this model's score.

        With competing events it is one less the `cumulative_incidence` of the event of interest.

        Parameters
        ----------
        times : array-like, optional
            Landmark times, up to the horizon. By default 0, the horizon, and up to 200 times of event.
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            One row a time. The curves ``trial`` and ``control`` each have ``_lower`` and ``_upper``, a band for all
            times in ``_band_lower`` and ``_band_upper``, the arm's Kaplan-Meier curve ``_km``, and ``_at_risk``. Their
            difference has ``coef``, ``se``, ``pval``, ``lower``, ``upper``, ``band_lower`` and ``band_upper``. Its
            ``plot()`` draws them, and its ``medians`` is a table in which one that is not reached is infinite.
        """
        scored = self._secondary("survival_curves()", of_mean=False)
        return survival_curves(scored, times, check_level(level), self.state.seed)

    def cumulative_incidence(
        self, times: ArrayLike | None = None, cause: Any = None, level: float = 0.95
    ) -> DrawnTable:
        """Return one cause's cumulative incidence with treatment and without it, under this model's score.

        Parameters
        ----------
        times : array-like, optional
            As in `survival_curves`.
        cause : scalar, optional
            Its value in the event column, its name in `time_lost`, or "any". By default the event of interest.
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            The columns of `survival_curves`, as incidences. Those that end in ``_km`` are Aalen and Johansen's, and
            ``coef`` is the incidence with treatment less that without. Its ``plot()`` draws them.
        """
        scored = self._secondary("cumulative_incidence()", of_mean=False)
        return cumulative_incidence(scored, times, cause, check_level(level), self.state.seed)

    def time_lost(self, level: float = 0.95) -> pd.DataFrame:
        """Return the time lost to each cause up to the horizon, and to any, under this model's score.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            One row a cause, the event of interest first. ``trial`` and ``control`` are the time lost with treatment
            and without it, each with ``_se``, ``_lower`` and ``_upper``. ``coef`` is the time gained, which is the
            second less the first, with ``se``, ``lower``, ``upper`` and ``pval``.
        """
        return time_lost(self._secondary("time_lost()", of_mean=False), check_level(level))

    def by_weight(self, weights: ArrayLike | None = None, level: float = 0.95, null: float = 0.0) -> DrawnTable:
        """Return a hybrid trial's effect at several weights of the external controls, under this model's score.

        Parameters
        ----------
        weights : array-like, optional
            From 0, the trial alone, to 1, or "optimal". By default every tenth, and the model's own.
        level, null : float
            The confidence level, which holds for a weight chosen beforehand, and the effect that the p-values test.

        Returns
        -------
        pandas.DataFrame
            One row a weight: ``coef``, ``se``, ``lower``, ``upper``, ``pval`` and ``reliable``. Its ``plot()`` draws
            them.
        """
        return by_weight(self.state.scored_for("by_weight()"), weights, check_level(level), check_number("null", null))

    def operating_characteristics(
        self, effect: float | None = None, drifts: ArrayLike | None = None
    ) -> OperatingCharacteristics:
        """Calculate the type I error and power of this model's rule for borrowing, from its estimated variances.

        Parameters
        ----------
        effect : float, optional
            That at which power is given. By default the one that the trial alone finds 80% of the time.
        drifts : array-like, optional
            In the outcome's units. By default from -0.6 to 0.6 residual standard deviations.

        Returns
        -------
        OperatingCharacteristics
        """
        method = "operating_characteristics()"
        return characteristics_of(as_hybrid(self._cross_fit(method), method), effect, drifts)

    def estimate_gamma_s(self, level: float = 0.95) -> GammaEstimate:
        """Return the gamma_S at which a hybrid trial's concurrent and external controls agree.

        Dropout in both groups is tilted by the ``gamma_r0`` of this model's score, if it is a built-in one with any.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        GammaEstimate
        """
        scored = self.state.scored_for("estimate_gamma_s()")
        gamma_r0 = getattr(scored.score, "gamma_r0", 0.0) if is_parted(scored.score) else 0.0
        return estimate_gamma_s(as_hybrid(scored.fit, "estimate_gamma_s()"), check_level(level), gamma_r0)

    def imputed_covariates(self) -> pd.DataFrame:
        """Return the covariates of every completed table, indexed by ``imputation``, from 1, and by patient."""
        data, patients = self.state.data, self._cross_fit("imputed_covariates()").patients
        if not patients.n_imputations:
            raise ValueError("This model imputed nothing.")
        tables = (table.set_axis(data.labels) for table in data.cohort.completed_covariates(patients))
        numbers = [place + 1 for place in patients.covariates.given_places or range(patients.n_imputations)]
        return pd.concat(dict(zip(numbers, tables, strict=True)), keys=sorted(numbers), names=["imputation"])

    def diagnostics(self) -> Diagnostics:
        """Return balance, overlap, weights, influence, the nuisances' accuracy and the spread across splits."""
        return diagnostics_of(self.state.scored_for("diagnostics()"), self.state.data.labels)

    def cate(self, basis: pd.DataFrame | Callable[[pd.DataFrame], Any], *, cov_type: str = "HC0") -> TrialPopulationBLP:
        """Return the best linear predictor of the effect in the trial's population, under this model's score.

        Parameters
        ----------
        basis : pandas.DataFrame or callable
            Functions of the covariates, one row a patient. Include a constant if you want an intercept. A callable
            makes that table from one of the covariates, and is applied to each imputation.
        cov_type : {"HC0", "HC1", "HC2", "HC3"}, default "HC0"
            The sandwich's small-sample correction, from the trial's size or its patients' leverages.

        Returns
        -------
        TrialPopulationBLP
        """
        scored = self._secondary("cate()", of_mean=False)
        scored.fit.patients.groups.controls.need_rows("cate()")
        bases = by_table(self.state.data.cohort, scored.fit.patients, "basis", basis)
        return TrialPopulationBLP(scored, bases, False, self.state.seed, cov_type)

    def gate(
        self, groups: pd.DataFrame | Callable[[pd.DataFrame], Any], *, cov_type: str = "HC0"
    ) -> TrialPopulationBLP:
        """Return the effect among the trial patients of each subgroup, under this model's score.

        Parameters
        ----------
        groups : pandas.DataFrame or callable
            One column of labels, or indicators of groups that do not overlap, defined by the covariates. A callable
            makes that table from one of the covariates, and is applied to each imputation.
        cov_type : str, default "HC0"
            As in `cate`.

        Returns
        -------
        TrialPopulationBLP
        """
        scored = self._secondary("gate()")
        scored.fit.patients.groups.controls.need_rows("gate()")
        tables = by_table(self.state.data.cohort, scored.fit.patients, "groups", groups)
        return TrialPopulationBLP(scored, list(map(group_indicators, tables)), True, self.state.seed, cov_type)

    def policy_tree(self, *args: object, **kwargs: object) -> NoReturn:
        """Refuse, as `DoubleMLIRM` does for the effect among the treated."""
        raise NotImplementedError(
            "policy_tree() is not available: it would choose whom to treat from one small trial, with no measure of "
            "its uncertainty. gate() gives the effect in subgroups that you name, with intervals."
        )

    def distributions(self) -> dict[str, list[OutcomeDistribution]]:
        """Return each patient's held-out distribution of the outcome, given the covariates, in both arms.

        They are the learners' own, before the check of a tilt. With visits they are of the final outcome, and for a
        time to event of the restricted time. In a hybrid trial, the treated have those fitted to the external controls.

        Returns
        -------
        dict
            For "ml_g0" and "ml_g1", a list with an `ect_learners.OutcomeDistribution` for each sample split. With
            imputed covariates it has one for each imputation of each split.
        """
        fit = self._cross_fit("distributions()")
        fit.patients.groups.controls.need_rows("distributions()")
        return {name: [fit.distribution(name, i) for i in range(len(fit.repetitions))] for name in ("ml_g0", "ml_g1")}

    def leave_out(self, covariates: str | Sequence[str] | Mapping[str, Sequence[str]] | None = None) -> pd.DataFrame:
        """Return how far the primary estimate moves without each covariate. It is a benchmark for hidden confounding.

        Logistic and linear working models give the changes, so no learner is refitted and they are approximate.

        Parameters
        ----------
        covariates : str, list or dict, optional
            Covariates to leave out together, "all", or a dict that names several such groups. By default each alone.

        Returns
        -------
        pandas.DataFrame
            One row a covariate or group: the estimate without it, ``coef``, and its ``change``.
        """
        fit = self._cross_fit("leave_out()")
        return leave_out(estimate_effect(fit, PrimaryScore()), covariate_groups(fit.patients, covariates))

    def negative_control(self, y_col: str, **roles: Any) -> Self:
        """Fit an outcome that treatment cannot have changed, on the same folds. Its effect is bias, or chance.

        In a hybrid trial, it is compared with the external controls alone.

        Parameters
        ----------
        y_col : str
            A covariate, which is then not adjusted for, or any other column of the data.
        **roles
            Arguments of `DoubleMLECTData` that it needs, such as ``event_col`` and ``horizon``.

        Returns
        -------
        DoubleMLECT
        """
        self.state.scored_for("negative_control()").fit.patients.groups.controls.need_rows("A negative control")
        model, control = self.of_outcome(y_col, negative_control_data(self.state.data, {"y_col": y_col} | roles))
        announce(control.notices + negative_control_notices(y_col, against_external(control.scored), 0.95))
        if control.scored.weight == 1:
            return model
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ECTWarning)  # those about borrowing do not concern it
            return model.rescore(BorrowingScore(1.0))

    def by_registry(self, level: float = 0.95, null: float = 0.0) -> DrawnTable:
        """Refit with each registry alone and without each, on the same folds, under this model's score.

        Parameters
        ----------
        level, null : float
            The confidence level, and the effect that the p-values test.

        Returns
        -------
        pandas.DataFrame
            One row a registry: ``coef``, ``se``, ``lower``, ``upper``, ``pval`` and ``reliable``; the first four
            without it, as in ``without_coef``; its ``patients``, ``completers``, median ``follow_up``, ``ess`` and
            ``extrapolated`` share; and Wald's test that all agree, ``agreement_pval``. That test is of
            ``external_coef``, which leaves out any concurrent controls. Its ``plot()`` draws the estimates.
        """
        table = by_registry(self.state.scored_for("by_registry()"), check_level(level), check_number("null", null))
        announce(registry_notices(table, level))
        return table

    def calibrate(
        self, benchmark: str | list[str] | None = None, multiple: float = 1.0, learner: BaseEstimator | None = None
    ) -> Calibration:
        """Find the gammas at which the unobserved outcome would drive selection as strongly as a covariate does.

        Parameters
        ----------
        benchmark : str or list of str, optional
            A covariate, or a group taken together. By default the strongest covariate for each gamma. With
            earlier visits, dropout also has "latest outcome", and likewise each time-varying covariate.
        multiple : float, default 1
            How many times the benchmark's share of explained variance.
        learner : classifier, optional
            The selection models. By default logistic whatever the preset, because a shrunken learner
            understates the gammas and so flatters the result.

        Returns
        -------
        Calibration
        """
        calibration = calibrate(self._cross_fit("calibrate()"), benchmark, multiple, learner)
        announce(calibration.notices)
        return calibration

    def interpret_gamma(self, gamma_s: float = 0.0, gamma_r0: float = 0.0, gamma_r1: float = 0.0) -> pd.DataFrame:
        """Express gammas in terms that a clinician can judge.

        Parameters
        ----------
        gamma_s, gamma_r0, gamma_r1 : float, default 0
            Each is interpreted with the others at zero.

        Returns
        -------
        pandas.DataFrame
            ``odds_ratio`` is that of joining the trial, or of dropping out, between patients with equal covariates
            whose outcomes differ by one residual standard deviation, ``sigma``. ``mean_shift`` is how far the
            unobserved outcomes then lie from observed ones, in the outcome's units. For a time to event,
            ``hazard_ratio`` is the constant one that would shift them as far.
        """
        values = list(map(check_number, GAMMAS, (gamma_s, gamma_r0, gamma_r1)))
        suited(TiltingScore(*values), self.state.patients.groups.controls)
        return interpret(self._cross_fit("interpret_gamma()"), dict(zip(GAMMAS, values, strict=True)))

    def _family(self, method: str, score: str | Score | None) -> Family:
        """Return the family of a `score`, or of the model's own, for the named `method`."""
        scored = self.state.scored_for(method)
        return family_of(scored.score if score is None else resolve_score(score), scored.fit.patients.groups)

    def _calibration(self, family: Family, given: Calibration | None) -> Calibration | None:
        """Return the calibration that was `given`, or else the default one if the `family` has a use for it."""
        return given or (self.calibrate() if departures(family) else None)

    def sensitivity_grid(
        self,
        gamma_s: ArrayLike | None = None,
        gamma_r0: ArrayLike | None = None,
        gamma_r1: ArrayLike | None = None,
        *,
        score: str | Score | None = None,
        calibration: Calibration | None = None,
        inference: Inference = "influence",
        n_boot: int = 200,
        n_jobs: int | None = None,
        **values: ArrayLike,
    ) -> SensitivityGrid:
        """Estimate the effect at every combination of a score's parameter values, from the one cross-fit.

        Parameters
        ----------
        gamma_s, gamma_r0, gamma_r1 : array-like, optional
            The values. With none given, each parameter has 11 that span twice its calibrated size; otherwise one
            that is left out stays at zero.
        score : str or Score, optional
            "tilting", "delta", "j2r", or any score that names its `Score.parameters`. By default the model's own,
            and "tilting" for the primary score.
        calibration : Calibration, optional
            By default that of `calibrate`.
        inference : {"influence", "bootstrap"}, default "influence"
            "bootstrap" is the paper's: it refits the learners on each of `n_boot` resamples.
        n_boot : int, default 200
            The number of refits.
        n_jobs : int, optional
            Worker processes for the refits. The result does not depend on it.
        **values : array-like
            The values of any other parameter, such as ``delta_r1``.

        Returns
        -------
        SensitivityGrid
        """
        fit, family = self._secondary("sensitivity_grid()").fit, self._family("sensitivity_grid()", score)
        stated = dict(zip(GAMMAS, (gamma_s, gamma_r0, gamma_r1), strict=True)) | values
        given: dict[str, Any] = {name: axis for name, axis in stated.items() if axis is not None}
        for name in given.keys() & OF_THE_CONTROLS:
            fit.patients.groups.controls.need_rows(name)
        if not given:
            calibration = self._calibration(family, calibration)
            given = dict(
                zip(family.names, map(spanning, family.parameters, box_of(fit, family, calibration)), strict=True)
            )
        axes = check_axes(family, given)
        grid = SensitivityGrid(fit, family, axes, calibration, inference, n_boot, n_jobs, self.state.seed)
        announce(grid.notices)
        return grid

    def tipping_point(
        self,
        null: float = 0.0,
        level: float = 0.95,
        *,
        score: str | Score | None = None,
        calibration: Calibration | None = None,
    ) -> TippingAnalysis:
        """Find the smallest departures from the assumptions that change the conclusion.

        Each parameter is moved alone, either way, and then all together as a multiple of the calibrated box. The
        search starts with all at zero, and ends where the estimate becomes unreliable.

        Parameters
        ----------
        null : float, default 0
            The effect to be ruled out.
        level : float, default 0.95
            The confidence level.
        score : str or Score, optional
            As in `sensitivity_grid`.
        calibration : Calibration, optional
            By default that of `calibrate`.

        Returns
        -------
        TippingAnalysis
        """
        fit, family = self._secondary("tipping_point()").fit, self._family("tipping_point()", score)
        benchmarks = from_the_fit(estimate_effect(fit, PrimaryScore()))
        tipping = tipping_points(fit, family, self._calibration(family, calibration), level, null, benchmarks)
        return with_drift(tipping, fit, family, level, null)

    def shift_imputed(
        self,
        covariate: str,
        source: str = "control",
        shifts: ArrayLike | None = None,
        *,
        level: float = 0.95,
        null: float = 0.0,
        n_jobs: int | None = None,
    ) -> ImputedShift:
        """Shift one source's imputed values of a covariate, and find the shift at which the conclusion changes.

        Each shift refits the learners, on the same folds and imputations, and uses this model's score.

        Parameters
        ----------
        covariate : str
            A covariate with gaps, or a category's level, such as ``"stage = III"``. With two values, or a level, the
            share of patients who have it is shifted.
        source : {"control", "trial", "concurrent"}, default "control"
            Whose imputed values move. "control" is the external controls.
        shifts : array-like, optional
            In standard deviations of that source's observed values. By default -2, -1, 1 and 2. Zero is added, and
            up to two more near the tipping point.
        level, null : float
            The confidence level, and the effect to be ruled out.
        n_jobs : int, optional
            Worker processes for the refits.

        Returns
        -------
        ImputedShift
        """
        options = check_level(level), check_number("null", null), check_jobs("n_jobs", n_jobs)
        return shift_imputed(self._secondary("shift_imputed()"), str(covariate), source, shifts, *options)

    def report(
        self,
        folder: str | PathLike[str] | None = None,
        *,
        title: str = "Externally controlled trial",
        estimand: Mapping[str, str] | None = None,
        sensitivity: Mapping[str, object] | None = None,
        level: float = 0.95,
        null: float = 0.0,
        n_jobs: int = 1,
        landmarks: ArrayLike | None = None,
        subgroups: Sequence[str] | Mapping[str, ArrayLike | None] | None = None,
        outcomes: Mapping[str, DoubleMLData] | None = None,
        negative_controls: str | Sequence[str] | None = None,
        multiplicity: str = "holm",
        better: str | Sequence[str] | None = None,
        horizons: ArrayLike | None = None,
        bias: Sequence[Mapping[str, object]] | None = None,
    ) -> Results:
        """Run the whole analysis on this fit, and write what ``dml-ect analyze`` writes.

        A model with a score of its own also gets that score's estimate, and its family's tipping points.

        Parameters
        ----------
        folder : path, optional
            Where to write the report as HTML and Word, its tables, ``results.json``, the weights and the grids.
            Without it nothing is written.
        title : str
            Heads the report.
        estimand, sensitivity : dict, optional
            The keys of those sections of a config.
        level, null : float
            The confidence level, and the effect that p-values and tipping points test.
        n_jobs : int, default 1
            Worker processes for refits.
        landmarks : array-like, optional
            For a time to event, the times at which survival is tabulated. By default a few round ones.
        subgroups : list or dict, optional
            Covariates for a forest plot, or for each its cuts. A number without cuts is split at the trial's median.
        outcomes : dict of DoubleMLECTData, optional
            Further outcomes by name. Their patients are matched by the id column, or else by the table's index.
        negative_controls : str or list of str, optional
            Columns, as in `negative_control`.
        multiplicity : {"holm", "hierarchical", "romano-wolf", "none"}, default "holm"
            How the outcomes' p-values are adjusted.
        better : {"higher", "lower"} or list of them, optional
            The direction of a benefit, which a hierarchy needs: one for all, or one for each, the primary first.
        horizons : array-like, optional
            For a time to event, further horizons up to which the effect is also given.
        bias : list of dict, optional
            Stated biases to correct for, as under ``bias`` in a config.

        Returns
        -------
        Results
        """
        state, plan = self.state, self._cross_fit("report()").plan
        rule = None if state.patients.groups.controls.default_borrowing is None else plan.borrowing.written
        given = {"title": title, "estimand": estimand or {}, "sensitivity": sensitivity or {}, "n_jobs": n_jobs}
        given |= {"horizons": as_list(horizons), "bias": bias}
        given |= {"landmarks": as_list(landmarks), "subgroups": subgroups, "borrowing": rule}
        given |= {"missing_covariates": plan.imputing.method, "n_imputations": plan.imputing.count}
        outcomes = {} if outcomes is None else outcomes
        if not isinstance(outcomes, Mapping):
            raise TypeError(f"outcomes must be a dict of each name's DoubleMLECTData; got {outcomes!r:.80}.")
        given |= {"population": plan.population.written, "multiplicity": multiplicity}
        given |= directions(better, list(outcomes)) | {"negative_controls": as_list(negative_controls)}
        settings = validate(
            "The call of report()",
            plain(given | {"level": check_level(level), "null_value": check_number("null", null)}),
            Settings,
        )
        if folder is not None:
            check_report_folder(Path(folder))
        config = settings.model_dump() | {
            "learners": {"tilt_scale": plan.tilt_scale and asdict(plan.tilt_scale)},
            "cross_fitting": {"n_folds": self.n_folds, "n_rep": self.n_rep, "normalize_ipw": plan.normalize},
            "seed": state.seed,
        }
        if settings.negative_controls:
            state.patients.groups.controls.need_rows("A negative control")
        further = {str(name): as_ect_data(each).cohort for name, each in outcomes.items()}
        controls = {name: negative_control_data(state.data, {"y_col": name}) for name in settings.negative_controls}
        first, second = ([self.of_outcome(*each, n_jobs)[1] for each in kind.items()] for kind in (further, controls))
        scored = state.scored_for("report()")
        planned_analyses(state.data.cohort, settings.request())
        others = [
            self.of_outcome("A further horizon", each, n_jobs)[1]
            for each in at_horizons(state.data, settings.horizons or [])
        ]
        run = Run(state.data.cohort, scored, settings.request(), config, [], first, second, others)
        with working("Making the report"):
            results = run_analyses(run)
            return results if folder is None else write_report(Path(folder), results)

    def __repr__(self) -> str:
        settings = f"score={self.score!r}, n_folds={self.n_folds}, n_rep={self.n_rep}, n_obs={self.n_obs}"
        result = "not fitted" if self.state.scored is None else f"coef={self.coef[0]:.4g}, se={self.se[0]:.4g}"
        return f"{type(self).__name__}({settings}; {result})"

    def __str__(self) -> str:
        return super().__str__() + model_text(self.state, self.notices)

    def _repr_html_(self) -> str:
        """Return the model's summary and notices as HTML, for a notebook."""
        return model_html(self.state, self.summary, self.notices)
