"""The effect corrected for a bias that the user states. See docs/believable.md."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from ...cohort.patients import Patients
from ...common.checks import Array
from ...common.numbers import number
from ...estimation.endpoints.survival.arms import survival_arms
from ...estimation.fitting import against_external
from ...estimation.inference.allowances import Allowances
from ...estimation.inference.estimates import Estimate, Estimates, Numbers, normal_quantile
from ...estimation.inference.pooling import pooled
from ...estimation.inference.target import solve, standard_errors
from ...estimation.scores.cox import cox_of
from ...estimation.scores.scored import Scored

Entry = Mapping[str, Any]
# The midpoints of a regular net of the unit cube, over which ranges are averaged. So nothing is left to chance.
_POINTS = (qmc.Sobol(3, scramble=False).random_base2(12) + 2.0**-13).T
_STEP = 0.01  # of a log hazard ratio, for a slope


@dataclass(frozen=True)
class BiasAnalysis(Estimate):
    """The effect in the outcome's units, corrected for the bias with this `label`.

    If the bias is stated as a ratio, `ratio` is the corrected hazard ratio, risk ratio or ratio of means.
    """

    label: str
    ratio: Numbers | None


def check_biases(patients: Patients, entries: Sequence[Entry]) -> None:
    """Refuse any of the `entries` under ``bias`` that does not suit the kind of outcome."""
    survival = patients.outcome.survival
    for entry in entries:
        misclassified, where = entry.get("misclassified"), f"The bias “{entry['label']}”"
        if misclassified and survival is None and not patients.outcome.is_binary:
            raise ValueError(f"{where} is of misclassification, which needs a yes/no outcome or a time to event.")
        if misclassified and survival is not None and np.any(np.not_equal(misclassified["specificity"], 1)):
            raise ValueError(f"{where} has a specificity, but a time to event can only be corrected for missed events.")
        if entry.get("scale") and not patients.has_ratios:
            raise ValueError(f"{where} is on the scale of a ratio, but the outcome can be negative.")


def _drawn(given: float | Sequence[float], axis: int) -> Array:
    """Return values that are spread evenly over a `given` range, or all equal to one number.

    `axis` picks the coordinate of the quasi-random points, so that two ranges vary independently.
    """
    low, high = np.broadcast_to(given, 2)
    return np.asarray(low + (high - low) * _POINTS[axis])


def _biases(entry: Entry) -> Array:
    """Return draws of the bias, in the outcome's units or as the log of a factor on the ratio."""
    if entry.get("misclassified"):  # missed events
        return -np.log(_drawn(entry["misclassified"]["sensitivity"], 0))
    if entry.get("confounder"):
        trial, controls, effect = (
            _drawn(entry["confounder"][key], axis) for axis, key in enumerate(("trial", "controls", "effect"))
        )
        if not entry.get("scale"):
            return (trial - controls) * effect
        return np.log((1 + trial * (effect - 1)) / (1 + controls * (effect - 1)))  # Bross's formula
    normal = ndtri(_POINTS[2])
    return _drawn(entry["mean"], 0) + _drawn(entry["sd"], 1) * normal / normal.std()


def _by_hazard(external: Scored, mean: float, logs: Array) -> tuple[Array, float]:
    """Return the controls' restricted `mean` with their hazard multiplied by ``exp(logs)``, and its slope in `mean`."""
    repetitions = external.fit.comparisons["external"].repetitions
    shifts = [survival_arms(each).shift_by_hazard("control", each.treated) for each in repetitions[:5]]

    def shift(log: float) -> float:
        return float(pooled([each(log) for each in shifts]))

    grid = np.unique(np.linspace(logs.min(), logs.max(), 41))
    then, now = (shift(at + _STEP) - shift(at - _STEP) for at in (0.0, logs.mean()))
    return mean + np.interp(logs, grid, list(map(shift, grid))), now / then if then else 1.0


def _reclassified(entry: Entry, control: Estimate) -> tuple[Array, float]:
    """Return the `control` arm's risk corrected by Rogan and Gladen's formula, and its slope in the recorded one."""
    sensitivity, specificity = (
        _drawn(entry["misclassified"][key], axis) for axis, key in enumerate(("sensitivity", "specificity"))
    )
    if control.lower > sensitivity.max() or control.upper < 1 - specificity.max():
        raise ValueError(
            f"The bias “{entry['label']}” is impossible. The controls' recorded risk, {number(control.coef)}, must lie "
            "between 1 less the specificity and the sensitivity."
        )
    youden = sensitivity + specificity - 1
    return np.clip((control.coef + specificity - 1) / youden, 0.0, 1.0), float(np.mean(1 / youden))


def _corrected_controls(entry: Entry, external: Scored) -> tuple[Array, float]:
    """Return draws of how far the external controls' mean is corrected, and the corrected mean's slope in theirs."""
    control = Estimate(**external.arm_means(0.95).loc["control"].to_dict(), pval=np.nan)
    is_timed = external.fit.patients.outcome.survival is not None
    if entry.get("misclassified") and not is_timed:
        means, slope = _reclassified(entry, control)
    elif not (entry.get("scale") or entry.get("misclassified")):
        means, slope = control.coef + _biases(entry), 1.0
    elif is_timed:
        means, slope = _by_hazard(external, control.coef, _biases(entry))
    else:
        factors = np.exp(_biases(entry))
        means, slope = np.clip(control.coef * factors, *external.fit.patients.bounds), float(factors.mean())
    return means - control.coef, slope


def _as_normal(scored: Scored, se: float) -> Estimates:
    """Return the effect with a symmetric interval about its standard error `se`, and its allowances for bias."""
    effect = scored.effect()
    return Estimates(effect.coef[:, None], np.array([[se]]), df=effect.df, below=effect.below, above=effect.above)


def _less(estimates: Estimates, biases: Array) -> Estimates:
    """Return some `estimates` less the mean of the `biases`, with their variance added."""
    return estimates.moved(-biases.mean(), 1.0).allowing(Allowances(variance=biases.var()))


def _ratio(scored: Scored, biases: Array, level: float) -> Numbers | None:
    """Return the hazard ratio over all follow-up, or else the ratio of means, less some `biases` of its log."""
    survival = scored.fit.patients.outcome.survival
    if survival is None:
        row = scored.ratios(0.95).iloc[0]
        with np.errstate(divide="ignore", invalid="ignore"):
            log, se = np.log(row["coef"]), np.log(row["upper"] / row["lower"]) / (2 * normal_quantile(0.95))
        log_ratio = Estimates(np.array([[log]]), np.array([[se]])) if np.isfinite(se) else None
    else:
        cox = cox_of(scored.beyond_noise, survival.whole)
        log_ratio = cox and cox.log_ratio
    if log_ratio is None:
        return None
    log = _less(log_ratio, biases).first(level)
    return replace(log, coef=np.exp(log.coef), lower=np.exp(log.lower), upper=np.exp(log.upper)).numbers


def bias_analysis(scored: Scored, entry: Entry, level: float, null: float) -> BiasAnalysis:
    """Return a `scored` fit's effect corrected for one `entry` under ``bias``, which concerns the external controls."""
    fit, external, weight = scored.fit, against_external(scored), scored.weight
    corrections, slope = _corrected_controls(entry, external)

    # The controls' errors are multiplied by the slope, which changes the standard error by this factor.
    theirs = np.array([each.control for each in external.terms])
    both = np.array([scored.effect_terms, scored.effect_terms - weight * (slope - 1) * theirs])
    before, after = pooled(standard_errors(solve(both, fit.patients, fit)[1]), axis=-1)
    se = scored.effect().se[0] * (after / before if before else 1.0)

    is_timed = fit.patients.outcome.survival is not None
    as_ratio = entry.get("scale") or (entry.get("misclassified") and is_timed)
    ratio = _ratio(scored, weight * _biases(entry), level) if as_ratio else None
    corrected = _less(_as_normal(scored, se), weight * corrections).first(level, null)
    return BiasAnalysis(**corrected.numbers, label=entry["label"], ratio=ratio)
