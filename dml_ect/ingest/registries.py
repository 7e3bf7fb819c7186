"""Which registry each external control comes from."""

import numpy as np
import pandas as pd

from ..cohort import Patients
from ..cohort.gaps import Gap
from ..cohort.groups import source_key
from ..common.checks import Array
from ..common.labels import display
from ..common.notices import Notice
from .checks.scales import notice_scales
from .reduce import Reduced
from .source import Source
from .values.columns import check_filled, identity_codes

REGISTRY = "registry, as read"
MOST_REGISTRIES = 20


def registry_names(part: Reduced, source: Source, external: Array) -> Array:
    """Return each row's registry: by the source's column, or else its name. It is None for the trial's patients."""
    by_patient = np.full(len(external), None, dtype=object)
    if source.registry is None or not external.any():
        by_patient[external] = source.name
        return by_patient
    column = part.frame[source.registry][external]
    check_filled(column, "registry")
    labels = part.labels.get(source.registry, {})
    codes, names = identity_codes(column.astype(object).map(lambda code: labels.get(code, code)))
    by_patient[external] = np.array(
        [(f"{source.name}, " if source.name else "") + display(name) for name in names], object
    )[codes]
    return by_patient


def members(names: Array | pd.Series) -> dict[str, Array]:
    """Tell who is in each registry, if there are several."""
    codes, distinct = pd.factorize(names)
    if len(distinct) > MOST_REGISTRIES:
        raise ValueError(
            f"There are {len(distinct):,} registries; the limit is {MOST_REGISTRIES}. If they are sites, name them as "
            "the cluster instead."
        )
    return {name: codes == place for place, name in enumerate(distinct)} if len(distinct) > 1 else {}


def registry_notices(patients: Patients, outcome: str, known_units: list[str]) -> list[Notice]:
    """Return notices from comparing each registry with the trial, since pooling would hide what is wrong with one.

    `outcome` is the name of the outcome's column.
    """
    notices = []
    for name, rows in patients.groups.registries.items():
        of_scales = notice_scales(patients.among(rows | ~patients.groups["control"]), outcome, known_units)
        notices += [each.prefixed(f"In {name}: ") for each in of_scales]
        for covariate, gap in patients.covariates.gaps.items():
            if gap.unrecorded({name: rows}) and not gap.unrecorded({"control": patients.groups["control"]}):
                notices.append(Notice("never_recorded", Gap.why_not_imputed(covariate, source_key(name)), "warning"))
    return notices
