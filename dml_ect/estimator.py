"""The model that users meet: DoubleML's methods, and the analyses built on its cross-fit."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ._checks import check_number
from ._runtime import derive_seed
from ._tables import as_frame
from .diagnostics import Diagnostics
from .model import ECTAdapter, TrialPopulationBLP
from .model.subgroups import group_indicators
from .notices import Notice, announce
from .scores import J2RScore, PrimaryScore, TiltingScore
from .sensitivity import Calibration, SensitivityGrid, TippingAnalysis
from .sensitivity.calibration import calibrate
from .sensitivity.grid import Inference, check_axes, spanning
from .sensitivity.scale import interpret
from .sensitivity.surface import GAMMAS, GridScore
from .sensitivity.tipping import tipping_points


class DoubleMLECT(ECTAdapter):
    """Double machine learning for a single-arm trial with external controls and dropout.

    It estimates the treatment's effect in the trial's population, by the scores of Gao, Zhang and Yang,
    "Doubly robust omnibus sensitivity analysis of externally controlled trials with intercurrent events".

    Parameters
    ----------
    obj_dml_data : DoubleMLECTData, DoubleMLData or DoubleMLSSMData
        The trial and its controls.
    ml_g : estimator or dict, optional
        The outcome learner: one with `predict_distribution`, any regressor, or a classifier for a two-valued
        outcome. ``{"trial": ..., "control": ...}`` gives each arm its own.
    ml_pi : classifier or dict, optional
        The completion learner (``pi_R``), or one for each arm.
    ml_m : classifier, optional
        The participation learner (``pi_S``).
    learners : {"auto", "linear", "lightgbm", "xgboost", "forest"}, default "auto"
        The preset that supplies whichever of those three is not given.
    score : str or Score, default "primary"
        A registered name, such as "tilting" or "j2r", or a score object.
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
        fitted = [] if self._scored is None else self._scored.fit.notices + self._scored.notices()
        return self._dml_data.notices + fitted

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
        return self._result("arm_means()").arm_means(level)

    def effect_ratios(self, level: float = 0.95) -> pd.DataFrame:
        """Return the risk ratio and the marginal odds ratio of a 0/1 outcome, or else the ratio of means.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            Rows ``risk_ratio`` and ``odds_ratio``, or ``mean_ratio``; columns ``coef``, ``log_se``, ``lower``,
            ``upper`` and ``pval``. With an empty cell a ratio and one of its ends are 0 or infinite, and ``log_se``
            is NaN; with no event in either arm, so is the ratio.
        """
        data = self._dml_data
        if not self._has_ratios:
            raise ValueError(f"Ratios need an outcome that cannot be negative, which {data.y_col!r} can.")
        return self._result("effect_ratios()").ratios(level, data.binary_outcome)

    @property
    def _has_ratios(self) -> bool:
        return bool(np.nanmin(self._patients.y) >= 0) and not -np.inf < self._patients.stated_bounds[0] < 0

    def diagnostics(self) -> Diagnostics:
        """Return balance, overlap, weights, influence, the nuisances' accuracy and the spread across splits."""
        data = self._dml_data
        labels = data.data.index if data.id_col is None else pd.Index(data.data[data.id_col])
        return Diagnostics(self._result("diagnostics()"), labels)

    def _by_patient(self, name: str, table: Any) -> pd.DataFrame:
        """Return a table with one row a patient, taken by position."""
        frame = table.to_frame() if isinstance(table, pd.Series) else as_frame(name, table)
        kept, index = self._dml_data._kept, self._dml_data.data.index
        if len(frame) not in (self.n_obs, len(kept)) or not frame.shape[1]:
            raise ValueError(f"{name} needs one row for each of the {self.n_obs} patients; got shape {frame.shape}.")
        frame = frame if len(frame) == self.n_obs else frame[kept]
        reordered = index.is_unique and not frame.index.equals(index) and frame.index.isin(index).all()
        if reordered and not isinstance(frame.index, pd.RangeIndex):
            raise ValueError(f"{name} has the data's index in another order. Put its rows in the data's order.")
        return frame

    def cate(self, basis: pd.DataFrame) -> TrialPopulationBLP:
        """Return the best linear predictor of the effect in the trial's population, under this model's score.

        Parameters
        ----------
        basis : pandas.DataFrame
            Functions of the covariates, one row a patient. Include a constant if you want an intercept.

        Returns
        -------
        TrialPopulationBLP
        """
        return TrialPopulationBLP(self._result("cate()"), self._by_patient("basis", basis), False, self._seed)

    def gate(self, groups: pd.DataFrame) -> TrialPopulationBLP:
        """Return the effect among the trial patients of each subgroup, under this model's score.

        Parameters
        ----------
        groups : pandas.DataFrame
            One column of labels, or indicators of groups that do not overlap, defined by the covariates.

        Returns
        -------
        TrialPopulationBLP
        """
        indicators = group_indicators(self._by_patient("groups", groups))
        return TrialPopulationBLP(self._result("gate()"), indicators, True, self._seed)

    def calibrate(
        self, benchmark: str | list[str] | None = None, multiple: float = 1.0, learner: Any = None
    ) -> Calibration:
        """Find the gammas at which the unobserved outcome would drive selection as strongly as a covariate does.

        Parameters
        ----------
        benchmark : str or list of str, optional
            A covariate, or a group taken together. By default the strongest covariate for each gamma.
        multiple : float, default 1
            How many times the benchmark's share of explained variance.
        learner : classifier, optional
            The selection models. By default logistic whatever the preset, because a shrunken learner
            understates the gammas and so flatters the result.

        Returns
        -------
        Calibration
        """
        seed = 0 if learner is None else derive_seed(self._seed, "calibration")
        calibration = calibrate(self._result("calibrate()").fit, benchmark, multiple, learner, seed)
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
            unobserved outcomes then lie from observed ones, in the outcome's units.
        """
        values = map(check_number, GAMMAS, (gamma_s, gamma_r0, gamma_r1))
        return interpret(self._result("interpret_gamma()").fit, dict(zip(GAMMAS, values, strict=True)))

    def _family(self, score: Any) -> GridScore:
        if score is None and type(self._score_object) not in (PrimaryScore, TiltingScore, J2RScore):
            raise ValueError(f"{self._score_object!r} has no gammas to vary. Pass score='tilting' or score='j2r'.")
        family: GridScore = score or ("j2r" if isinstance(self._score_object, J2RScore) else "tilting")
        return family

    def sensitivity_grid(
        self,
        gamma_s: ArrayLike | None = None,
        gamma_r0: ArrayLike | None = None,
        gamma_r1: ArrayLike | None = None,
        *,
        score: GridScore | None = None,
        calibration: Calibration | None = None,
        inference: Inference = "influence",
        n_boot: int = 200,
        n_jobs: int | None = None,
    ) -> SensitivityGrid:
        """Estimate the effect at every combination of gamma values, from the one cross-fit.

        Parameters
        ----------
        gamma_s, gamma_r0, gamma_r1 : array-like, optional
            The values. With none given, each has 11 that span twice its calibrated size; otherwise one that is
            left out stays at zero.
        score : {"tilting", "j2r"}, optional
            By default "j2r" for a model with that score, and otherwise "tilting".
        calibration : Calibration, optional
            By default that of `calibrate`.
        inference : {"influence", "bootstrap"}, default "influence"
            "bootstrap" is the paper's: it refits the learners on each of `n_boot` resamples.
        n_boot : int, default 200
            The number of refits.
        n_jobs : int, optional
            Worker processes for the refits. The result does not depend on it.

        Returns
        -------
        SensitivityGrid
        """
        fit, family = self._result("sensitivity_grid()").fit, self._family(score)
        given: dict[str, Any] = dict(zip(GAMMAS, (gamma_s, gamma_r0, gamma_r1), strict=True))
        if all(values is None for values in given.values()):
            calibration = calibration or self.calibrate()
            given = dict(zip(GAMMAS[:2] if family == "j2r" else GAMMAS, map(spanning, calibration.box), strict=False))
        grid = SensitivityGrid(
            fit, family, check_axes(family, given), calibration, inference, n_boot, n_jobs, self._seed
        )
        announce(grid.notices)
        return grid

    def tipping_point(
        self,
        null: float = 0.0,
        level: float = 0.95,
        *,
        score: GridScore | None = None,
        calibration: Calibration | None = None,
    ) -> TippingAnalysis:
        """Find the smallest departures from the assumptions that change the conclusion.

        Each gamma is moved alone, either way, and then all together as a multiple of the calibrated box. The
        search starts at zero gammas and ends where the estimate becomes unreliable.

        Parameters
        ----------
        null : float, default 0
            The effect to be ruled out.
        level : float, default 0.95
            The confidence level.
        score : {"tilting", "j2r"}, optional
            As in `sensitivity_grid`.
        calibration : Calibration, optional
            By default that of `calibrate`.

        Returns
        -------
        TippingAnalysis
        """
        fit = self._result("tipping_point()").fit
        return tipping_points(fit, self._family(score), calibration or self.calibrate(), level, null)

    def _format_additional_info_str(self) -> str:
        lines = []
        if self._scored is not None:
            checks = self.diagnostics()
            lines += ["Mean outcome in the trial's population:", str(self.arm_means())]
            if self._has_ratios:
                try:
                    lines.append(str(self.effect_ratios()))
                except ValueError as error:
                    lines.append(str(error))
            clipped, capped = checks.clipping.to_numpy().sum(), checks.weights["capped"].sum()
            lines.append(f"Clipped propensities: {clipped}. Capped weights: {capped}.")
            if self.n_rep > 1:
                lines.append(f"Standard deviation of the estimate across splits: {np.std(self.all_coef, ddof=1):.4g}")
        return "\n".join(lines + [f"{notice.level.capitalize()}: {notice.message}" for notice in self.notices])
