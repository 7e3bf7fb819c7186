"""What a user should know about how the gaps were filled."""

from itertools import product

import numpy as np

from ...cohort import Patients
from ...cohort.gaps import PATIENTS
from ...common.checks import counted, few
from ...common.notices import Notice

_SLIGHT = 0.05  # a share of patients with a gap, up to which the method matters little
_FEWEST_BEYOND = 10


def indicator_notice(patients: Patients, covariates: dict[str, list[str]], method: str) -> Notice:
    """Return the notice that gaps in the covariates are not imputed.

    `covariates` are those of each learner that is given the gaps as they are. `method` is the setting
    ``missing_covariates``.
    """
    names = [name for name in patients.covariates.gaps if any(name in used for used in covariates.values())]
    share = patients.covariates.incomplete(names).mean()
    how = (
        "are not imputed: a learner gets the median and an indicator, or the gaps as they are"
        if method == "indicator"
        else f"are left to the learner's own imputer in {', '.join(covariates)}, and not multiply imputed there"
    )
    message = (
        f"Gaps in {few(names)} {how}. That leaves confounding in the {share:.1%} of patients who have one, and the "
        "interval does not allow for it."
    )
    return Notice("missing_indicator", message, "warning" if share > _SLIGHT else "note")


def supplied_notice(learners: list[str]) -> Notice:
    """Return the warning that the interval cannot allow for gaps, as some `learners`' predictions were supplied."""
    message = (
        f"Covariates have gaps, and the predictions of {', '.join(learners)} came from outside, one for each patient. "
        "The interval does not allow for how those gaps were filled. A mean over imputations that used the outcome "
        "biases the estimate."
    )
    advice = "Give such tables with imputation_col instead."
    return Notice("supplied_with_gaps", message, "warning", advice=advice)


def too_few_notices(n_imputations: int, missing_information: float) -> list[Notice]:
    """Return a notice if there are fewer imputations than the percentage of missing information.

    The rule is that of White, Royston and Wood (2011).
    """
    wanted = round(100 * missing_information)
    if n_imputations >= wanted:
        return []
    message = (
        f"Too few imputations for a final result: about {wanted}% of the information is missing, and there are "
        f"{n_imputations}. The interval allows for that, but other imputations would move the estimate by about "
        f"{(missing_information / (n_imputations + 1)) ** 0.5:.2f} standard errors."
    )
    advice = f"Use {wanted} or more (n_imputations)."
    return [Notice("few_imputations", message, advice=advice)]


def reach_notices(patients: Patients) -> list[Notice]:
    """Return a notice of gaps in `patients` whose outcomes lie beyond those of everyone who has a value."""
    notices = []
    for (name, gap), (group, rows) in product(patients.covariates.gaps.items(), patients.groups.items()):
        seen, missing = rows & patients.outcome.completed, np.isnan(gap.values)
        known, others = patients.outcome.y[seen & ~missing], patients.outcome.y[seen & missing]
        beyond = np.sum((others < known.min()) | (others > known.max())) if len(known) else 0
        if beyond >= _FEWEST_BEYOND * max(len(others) / (len(known) + 1), 1):  # chance alone gives twice that ratio
            message = (
                f"{counted(beyond, PATIENTS[group])} who lack {name!r} have a more extreme outcome than any who has "
                "it. Imputed values are observed ones, so theirs may not be extreme enough."
            )
            notices.append(Notice("beyond_donors", message, advice="See the shifts of imputed values."))
    return notices
