"""Several rows for one patient: one for each index date, such as each line of therapy at which they qualified."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..common.checks import Array, counted, few
from ..common.labels import name_rows
from ..common.notices import Notice
from .events import WHERE
from .roles import check_filled, identity_codes


def check_lines(data: pd.DataFrame, named: Mapping[str, Any]) -> None:
    """Refuse rows that are not one for each patient and line, and a patient who is in two clusters."""
    if "id" not in named:
        raise ValueError(f"The line column {named['line']!r} needs the id column, which tells whose lines they are.")
    ids = data[named["id"]]
    check_filled(ids, "id")
    codes = pd.DataFrame(
        {role: identity_codes(data[named[role]])[0] for role in ("id", "line", "cluster") if role in named}
    )
    if (twice := codes.duplicated(["id", "line"], keep=False).to_numpy()).any():
        raise ValueError(
            f"Patients {few(pd.unique(ids[twice]))} have the same {named['line']!r} more than once "
            f"({name_rows(ids, twice)}). The table needs one row for each patient and line."
        )
    if "cluster" in named and (spread := codes.groupby("id")["cluster"].transform("nunique").to_numpy() > 1).any():
        raise ValueError(
            f"Patients {few(pd.unique(ids[spread]))} have rows in several clusters of {named['cluster']!r}."
        )


def line_notices(persons: Array, groups: Mapping[str, Array]) -> list[Notice]:
    notices = []
    for name, rows in groups.items():
        if (count := len(np.unique(persons[rows]))) < rows.sum():
            message = (
                f"The {rows.sum():,} rows {WHERE[name]} come from {counted(count, 'patient')}, with a row for each "
                "line. The intervals allow for that. Other counts, and the numbers at risk, are of rows."
            )
            notices.append(Notice("several_lines", message))
    return notices
