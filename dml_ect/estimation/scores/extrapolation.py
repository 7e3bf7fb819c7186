"""The share of the target whose outcomes come from a model alone, since no weights can represent them."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...common.checks import Array
from ...common.notices import Notice
from ..crossfit import CrossFit, Fit
from ..endpoints import arms_of, endpoint_of
from ..inference.target import Target
from ..nuisances.propensities import bounds

WARNING_SHARE = 0.2
_NEARLY_ALL = 0.95  # a share that leaves too few patients to compare the rest with
_HARDLY_FOLLOWED = 0.1  # a chance of being observed
_LONG_STRETCH = 0.1  # as a share of the event-free time that is expected of a patient


@dataclass(frozen=True)
class Extrapolation:
    """The shares of the target that lie beyond the controls' `covariates`, and otherwise beyond their `follow_up`.

    `patients` is how far each patient is extrapolated, and `unfollowed` how far by follow-up. Both are shaped
    (repetition, patient), and allow for the comparisons' shares. Controls have those of their own covariates.
    """

    covariates: float
    follow_up: float
    patients: Array
    unfollowed: Array

    @property
    def share(self) -> float:
        """The whole share of the target that is extrapolated."""
        return self.covariates + self.follow_up

    @property
    def warns(self) -> bool:
        """Whether that share is large enough for a warning."""
        return self.share >= WARNING_SHARE


def _beyond(part: CrossFit) -> Array:
    """Tell who lies beyond the covariates, and who beyond the follow-up, shaped (2, repetition, patient)."""
    if "extrapolated" not in part.cache:
        patients, beyond = part.patients, []
        heaviest = patients.groups.treated.sum() / np.sqrt(np.sum(~patients.groups.treated))  # n_t / sqrt(n_c)
        certain = bounds(part.endpoint.problems["ml_m"], None)[1]
        absent = endpoint_of(patients, part.plan.normalize).none_entered(part.plan.covariates["ml_g0"])
        for n, unclipped in zip(part.repetitions, part.predicted.unclipped, strict=False):  # a sketch has fewer
            by_covariates = (unclipped / np.maximum(1 - unclipped, 1e-12) * n.weights > heaviest) | (
                unclipped >= certain
            )
            chances, durations = arms_of(n).followed("control")
            stretch = np.vecdot((chances < _HARDLY_FOLLOWED) | absent, durations) / durations.sum(axis=1)
            beyond.append([by_covariates & (not patients.groups.controls.are_concurrent), stretch > _LONG_STRETCH])
        part.cache["extrapolated"] = np.swapaxes(beyond, 0, 1)
    return np.asarray(part.cache["extrapolated"])


def extrapolation_of(fit: Fit, shares: Mapping[str, float]) -> Extrapolation:
    """Return how much of the target is extrapolated. `shares` has each comparison's share of the effect."""
    by_patient = np.zeros((3, len(fit.repetitions), len(fit.patients)))
    has_models = "control" in fit.patients.groups.controls.modelled_arms  # without them nothing is extrapolated
    for name, share in shares.items() if has_models else ():
        by_covariates, by_follow_up = _beyond(fit.comparisons[name])
        own = np.where(fit.comparisons[name].patients.groups.treated, share, 1.0)
        by_patient[..., fit.rows[name]] += own * np.array([by_covariates, by_follow_up & ~by_covariates, by_follow_up])
    target = Target.of(fit)
    covariates, follow_up = target.mean(by_patient[:2] * target.weights).mean(axis=1)
    return Extrapolation(float(covariates), float(follow_up), by_patient[0] + by_patient[1], by_patient[2])


def extrapolation_notices(extrapolation: Extrapolation, allowed_for: bool) -> list[Notice]:
    """Return a warning if too much of the trial is extrapolated. It says why, and whether that is `allowed_for`."""
    if not extrapolation.warns:
        return []
    causes = {
        "have covariates that few or no controls share": extrapolation.covariates,
        "are like controls who were hardly ever observed at the times that matter": extrapolation.follow_up,
    }
    why = ", and ".join(f"{share:.0%} {cause}" for cause, share in causes.items() if share >= 0.005)
    if allowed_for and extrapolation.follow_up < _NEARLY_ALL:
        interval = (
            "The interval reaches as far as that for the patients who have comparable controls, which allows for a "
            "wrong model only if the effect is the same in both."
        )
    else:
        interval = "The interval does not allow for its being wrong there."
    message = (
        f"Poor overlap: {extrapolation.share:.0%} of the effect is extrapolated. Of the trial patients whom it is for, "
        f"{why}. Their outcomes with the control treatment come from the outcome model alone. {interval}"
    )
    return [Notice("extrapolated", message, "warning")]
