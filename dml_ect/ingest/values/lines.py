"""Several rows for one patient: one for each index date, such as each line of therapy at which they qualified."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ...cohort.groups import WHERE
from ...common.checks import Array, counted, few
from ...common.notices import Notice
from .columns import identity_codes


def persons_of(ids: pd.Series, clusters: pd.Series | None) -> Array | None:
    """Return whose each row is, if any patient has several. Refuse one who is in two clusters."""
    persons = identity_codes(ids)[0]
    if clusters is not None:
        straddles = pd.Series(identity_codes(clusters)[0]).groupby(persons).transform("nunique").to_numpy() > 1
        if straddles.any():
            raise ValueError(
                f"Patients {few(pd.unique(ids[straddles]))} have rows in several clusters of {clusters.name!r}."
            )
    return None if persons.max() + 1 == len(persons) else persons


def line_notices(persons: Array, groups: Mapping[str, Array]) -> list[Notice]:
    """Return a notice for each of the `groups` in which some `persons` have several rows."""
    notices = []
    for name, rows in groups.items():
        count = len(np.unique(persons[rows]))
        if count < rows.sum():
            message = (
                f"The {rows.sum():,} rows {WHERE[name]} come from {counted(count, 'patient')}, with a row for each "
                "line. The intervals allow for that. Other counts, and the numbers at risk, are of rows."
            )
            notices.append(Notice("several_lines", message))
    return notices
