"""Patients who died before their outcome was due, and for whom the analysis states no strategy."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from ...cohort.gaps import PATIENTS
from ...common.checks import SLIGHT, Array, counted, few
from ...common.labels import name_rows, says_death
from ...common.notices import Finding, Notice

_FEWEST_UNNAMED = 10


def notice_deaths(
    column: pd.Series, labels: Mapping[Hashable, str], unhandled: Array, groups: Mapping[str, Array], is_reason: bool
) -> list[Notice]:
    """Return a notice of deaths in a `column` among the `unhandled` patients, who have no outcome or listed reason.

    `is_reason` says whether the analysis names this column as the reason for leaving. Any other may be about a
    later time, so its deaths must be twice as common, and many, to be a finding.
    """
    words = {value: labels.get(value, value) for value in column[unhandled].dropna().unique()}
    fatal = [value for value, word in words.items() if says_death(word)]
    died = unhandled & column.isin(fatal).to_numpy() & np.any(list(groups.values()), axis=0)
    if not died.any():
        return []
    tally = " and ".join(counted(died[rows].sum(), PATIENTS[name]) for name, rows in groups.items() if died[rows].any())
    message = (
        f"{column.name!r} is {few(words[value] for value in fatal)} for {tally} without an outcome. They are analysed "
        "as if they had lived, and fared like those who stayed."
    )
    advice = (
        f"State a strategy for death in the config: {'' if is_reason else 'name that column as the reason, and '}give "
        "it an outcome under composite, or list it under ignorable if the question is what would have happened "
        "without it."
    )
    share = max(died[rows].mean() for rows in groups.values() if rows.any())
    if share <= SLIGHT or not (is_reason or (share > 2 * SLIGHT and died.sum() >= _FEWEST_UNNAMED)):
        return [Notice("deaths", message, advice=advice)]
    return [Finding.of("deaths", message, column.name, name_rows(column, died), advice)]
