"""The outcome's residual spread, against which a gamma is measured."""

import numpy as np

from ...estimation.arms.selections import Selection, concerned
from ...estimation.crossfit import CrossFit, Fit
from ...estimation.endpoints import arms_of, endpoint_of


def comparison_for(fit: Fit, selection: Selection) -> CrossFit:
    """Return the comparison that describes a selection: the external one, unless concurrent dropouts weigh more."""
    if selection.gamma != "gamma_r0" or len(fit.comparisons) == 1:
        return fit.comparisons["external"]
    weights = {each.controls: each.weight for each in fit.repetitions[0].comparisons()}
    shares = {
        name: arms_of(part.repetitions[0]).departed[~part.patients.groups.treated].mean()
        for name, part in fit.comparisons.items()
    }
    return fit.comparisons[max(shares, key=lambda name: (weights.get(name, 0.0) * shares[name], shares[name]))]


def sigma_of(fit: Fit, selection: Selection) -> float:
    """Return sigma: the residual spread of the outcomes that a selection hides."""
    part = comparison_for(fit, selection)
    return endpoint_of(part.patients).sigma(part, selection)


def is_constant(fit: Fit, selection: Selection) -> bool:
    """Tell whether the outcomes that a gamma tilts are all the same, so that it cannot move the estimate."""
    part = comparison_for(fit, selection)
    return not np.ptp(
        part.patients.outcome.y[part.patients.groups.arm(selection.arm) & part.patients.outcome.completed]
    )


def why_inert(fit: Fit, selection: Selection) -> str | None:
    """Return why the gamma of a `selection` cannot move the estimate, or None if it can."""
    part = comparison_for(fit, selection)
    if selection.arm not in part.patients.groups.controls.modelled_arms:
        return f"the {selection.arm} arm has no model"
    if not concerned(arms_of(part.repetitions[0]), selection).any():
        any_left = not part.patients.outcome.completed[part.patients.groups.arm(selection.arm)].all()
        return f"no {selection.arm} patient dropped out" + (" but for an ignorable reason" if any_left else "")
    if sigma_of(fit, selection) == 0:
        return f"the {selection.arm} outcome does not vary given the covariates"
    return None
