"""Our scores as custom scores of a stock `DoubleMLIRM`."""

import inspect
from dataclasses import replace
from traceback import walk_stack
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from doubleml import DoubleMLData, DoubleMLIRM
from doubleml.utils import PSProcessorConfig

from ..common.checks import Array, check_flag
from ..common.notices import Notice, announce
from ..common.runtime import check_seed, derive_seed
from ..estimation.crossfit import cross_fit
from ..estimation.crossfit.planning import make_plan
from ..estimation.fitting import estimate_effect
from ..estimation.imputation import Imputing
from ..estimation.inference.target import Target
from ..estimation.scores import Score
from ..estimation.scores.notices import score_notices
from ..estimation.scores.registry import resolve_score
from .data import as_ect_data


class IRMScore:
    """An adapter to pass as ``score=`` to `doubleml.DoubleMLIRM`, together with `irm_data`.

    It takes IRM's folds and participation propensity, and cross-fits completion and the outcome itself.
    IRM's own outcome predictions are not used. Leave IRM's ``normalize_ipw`` off. IRM cannot pool imputations, so
    missing covariates are treated as under ``missing_covariates="indicator"``. IRM's ``weights``, which must be a
    function of the covariates, weight the target population. IRM's omitted-variable bounds, ``gate``, ``cate`` and
    ``policy_tree`` are refused.

    Parameters
    ----------
    obj_dml_data : DoubleMLECTData
        The trial and its controls.
    score : str or Score, default "primary"
        The score.
    ml_g, ml_pi, learners, normalize_ipw, random_state, nuisance_covariates, tilt_scale, ps_processor_config
        As in `DoubleMLECT`. Here `ps_processor_config` bounds completion only.

    Attributes
    ----------
    irm_data : doubleml.DoubleMLData
        The data for IRM, which refuses missing values, so they are filled with zeros. It gives a meaningful
        result with this score only.
    """

    def __init__(
        self,
        obj_dml_data: DoubleMLData,
        score: str | Score = "primary",
        *,
        ml_g: Any = None,
        ml_pi: Any = None,
        learners: str = "auto",
        normalize_ipw: bool = True,
        random_state: int | None = None,
        nuisance_covariates: dict[str, list[str]] | None = None,
        tilt_scale: object = None,
        ps_processor_config: PSProcessorConfig | None = None,
    ) -> None:
        self._patients = patients = as_ect_data(obj_dml_data).patients
        patients.groups.controls.need_rows("IRMScore")
        patients.groups.controls.need_one_group(
            ValueError("IRM has one propensity, and a hybrid trial needs two. Use DoubleMLECT.")
        )
        self._score = resolve_score(score)
        self._seed = check_seed(random_state)
        given, normalize = {"ml_g": ml_g, "ml_pi": ml_pi}, check_flag("normalize_ipw", normalize_ipw)
        self._plan = make_plan(
            patients, given, learners, nuisance_covariates, tilt_scale, ps_processor_config, normalize
        )

        self._plan = replace(self._plan, imputing=Imputing("indicator"))
        self._plan.imputing.check(patients, self._plan.covariates)
        missing = np.isnan(patients.covariates.x)
        frame = pd.DataFrame(np.column_stack([np.nan_to_num(patients.covariates.x), missing[:, missing.any(axis=0)]]))
        frame.columns = covariates = [f"X{j + 1}" for j in range(frame.shape[1])]
        arm = obj_dml_data.d_cols[0] if obj_dml_data.d_cols[0] not in (*covariates, "y", "cluster") else "d"
        frame["y"], frame[arm] = np.nan_to_num(patients.outcome.y), patients.groups.treated.astype(int)
        if patients.units.clusters is not None:
            frame["cluster"] = patients.units.clusters
        clusters = None if patients.units.clusters is None else "cluster"
        self.irm_data = DoubleMLData(frame, "y", arm, covariates, cluster_cols=clusters)

    def __repr__(self) -> str:
        return f"IRMScore({self._score!r})"

    def __radd__(self, text: object) -> NoReturn:
        """Refuse by name. IRM's three methods refuse any score but "ATE", and add that score to their message."""
        raise NotImplementedError(
            "DoubleMLIRM's gate(), cate() and policy_tree() do not apply to an IRMScore, whose effect is in the "
            "trial's population. DoubleMLECT has gate() and cate() for that population."
        )

    def _adopt_caller(self, treated: Array) -> Array | None:
        """Return the calling IRM's weights, and turn off its bounds, which would be NaN. It passes a score neither."""
        callers = (frame.f_locals.get("self") for frame, _ in walk_stack(inspect.currentframe()))
        irm = next((each for each in callers if isinstance(each, DoubleMLIRM)), None)
        if irm is None:
            return None
        irm._sensitivity_implemented, irm._sensitivity_elements = False, None
        message = "Sensitivity analysis not implemented for callable scores. DoubleMLECT has omitted-variable bounds."
        announce([Notice("irm_bounds", message)])
        weights = np.asarray(irm.weights["weights"], dtype=float)
        if not (np.isfinite(weights).all() and weights[treated == 1].any()):
            raise ValueError("IRM's weights must be finite, and positive for some trial patient.")
        return weights if np.ptp(weights) else None

    def __call__(
        self, y: Array, d: Array, g_hat0: Array, g_hat1: Array, m_hat: Array, smpls: list[tuple[Array, Array]]
    ) -> tuple[Array, Array]:
        """Return ``psi_a`` and ``psi_b`` for one repetition; IRM calls this."""
        patients = replace(self._patients, given_weights=self._adopt_caller(d))
        seen = patients.outcome.completed
        if not (
            np.array_equal(d, patients.groups.treated)
            and np.allclose(y[seen], patients.outcome.y[seen], rtol=1e-12, atol=0)
        ):
            raise ValueError("IRM's data are not the rows that this score was built on. Pass the score's irm_data.")
        if not ((m_hat > 0) & (m_hat < 1)).all():
            raise ValueError("IRM's propensities are not strictly between 0 and 1. Set normalize_ipw=False on IRM.")
        if np.ptp(m_hat[d == 0]) > 0.01 and np.allclose(
            [np.mean(d / m_hat), np.mean((1 - d) / (1 - m_hat))], 1, 0, 1e-12
        ):
            raise ValueError("IRM has normalised its propensities, which distorts this score. Set normalize_ipw=False.")
        fit = cross_fit(patients, self._plan, [smpls], derive_seed(self._seed, "learners"), participation=m_hat)
        scored = estimate_effect(fit, self._score)
        announce(fit.notices + score_notices(scored))
        return Target.of(fit.repetitions[0]).score_elements(scored.effect_terms[0])
