"""Whether a hybrid trial's own two arms are as alike as randomisation makes them."""

import numpy as np
from scipy.special import fdtrc

from ...cohort import Patients
from ...cohort.standard import standardised
from ...common.notices import Notice

_IMPLAUSIBLE = 0.001  # the p-value of an imbalance that chance does not explain


def notice_not_randomised(patients: Patients) -> list[Notice]:
    """Return a notice if the covariates predict the arm, by an F test. A cluster counts once, with its means."""
    trial = patients.against(patients.groups.compared["concurrent"])
    sizes = trial.units.totals(np.ones(len(trial)))
    observed = np.hstack(
        list(map(trial.covariates.block, trial.covariates.columns))
    )  # a gap is no level: recording may differ
    x, arm = trial.units.totals(standardised(observed)), trial.units.totals(1.0 * trial.groups.treated)
    design, arm = np.vstack([sizes, x]).T / sizes[:, None], arm / sizes
    slopes, _, rank, _ = np.linalg.lstsq(design, arm, rcond=1e-9)
    left, total = np.sum((arm - design @ slopes) ** 2), np.sum((arm - arm.mean()) ** 2)
    if not 1 < rank < len(arm) or total < 1e-12:
        return []
    ratio = (total - left) / (rank - 1) / max(left / (len(arm) - rank), 1e-300)
    if fdtrc(rank - 1, len(arm) - rank, ratio) >= _IMPLAUSIBLE:
        return []
    message = (
        "The treated patients and the concurrent controls differ more than randomisation explains (p < "
        f"{_IMPLAUSIBLE}). So the analysis does not rely on it, and fits their chance of treatment."
    )
    return [Notice("not_randomised", message)]
