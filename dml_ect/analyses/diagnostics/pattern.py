"""When and why patients left."""

import numpy as np
import pandas as pd

from ...cohort import Patients
from ...estimation.endpoints import endpoint_of


def dropout_pattern(patients: Patients) -> pd.DataFrame:
    """See `Diagnostics.dropout`."""
    rows, groups = endpoint_of(patients).pattern(), patients.followed
    return pd.DataFrame({name: [np.sum(each & groups[name]) for each in rows.values()] for name in groups}, list(rows))


def reasons(patients: Patients) -> pd.DataFrame:
    """See `Diagnostics.reasons`."""
    follow_up, rows = patients.follow_up, {}
    if follow_up is not None and follow_up.reasons is not None:
        for reason in pd.Series(follow_up.reasons).value_counts().index:
            gave_it = follow_up.reasons == reason
            first = np.argmax(gave_it)
            handling = "ignorable" if follow_up.ignorable[first] else "in doubt"
            handling = f"counts as {patients.y[first]:g}" if patients.completed[first] else handling
            rows[reason] = [handling, *(np.sum(gave_it & group) for group in patients.groups.values())]
    return pd.DataFrame(list(rows.values()), list(rows), ["handling", *patients.groups])
