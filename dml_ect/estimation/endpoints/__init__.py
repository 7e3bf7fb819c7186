"""One folder for each kind of follow-up. Later stages ask an `Endpoint` for what differs between them."""

import numpy as np

from ...cohort import Patients
from ..arms.base import Arms
from ..nuisances.base import HeldOut
from .base import Endpoint
from .one_visit import Nuisances, OneVisit
from .survival import SurvivalArms, SurvivalNuisances, TimeToEvent
from .visits import SeveralVisits, arms_at_visit

__all__ = ["Endpoint", "Nuisances", "arms_of", "default_repetitions", "endpoint_of"]

_MOST_FITS = 63


def endpoint_of(patients: Patients, normalize: bool = True) -> Endpoint:
    """Return the endpoint that suits the patients' outcome: one visit, several visits, or a time to event.

    `normalize` is the model's ``normalize_ipw``.
    """
    if patients.outcome.survival is not None:
        return TimeToEvent(patients, normalize)
    follow_up = patients.outcome.follow_up
    simple = follow_up is None or not (np.isfinite(follow_up.earlier).any() or follow_up.ignorable.any())
    return (OneVisit if simple else SeveralVisits)(patients, normalize)


def arms_of(nuisances: HeldOut) -> Arms[HeldOut]:
    """Return the arms of the endpoint whose nuisances these are."""
    return SurvivalArms.of(nuisances) if isinstance(nuisances, SurvivalNuisances) else arms_at_visit(nuisances)


def default_repetitions(patients: Patients, n_folds: int) -> int:
    """Return a number of splits: the smaller the sample, the more one split moves the estimate."""
    size = sum(tally.total for tally in patients.tallies.values())  # a published study's patients count too
    if n_folds == 1 or size >= 10_000:
        return 1
    small, middling = (9, 5) if endpoint_of(patients).adds_features else (21, 9)  # each split then costs more
    usual = small if size < 300 else middling if size < 600 else 3
    # Each of a user's own completed tables is analysed on every split.
    return (
        min(usual, max(_MOST_FITS // len(patients.covariates.given_places), 3))
        if patients.covariates.given_places
        else usual
    )
