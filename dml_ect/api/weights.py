"""A user's weights in the target population."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..cohort import Cohort
from ..common.checks import Array, counted, few


def check_weights(given: Any, data: Cohort) -> Array | None:
    """Return one weight for each patient. They may be given for the rows of the original table, or by a function."""
    if given is None:
        return None
    if isinstance(given, Mapping):
        raise TypeError("weights must be one number for each patient. No weights_bar is needed, as with IRM's ATTE.")
    table = data.table[data.covariates]
    given = given(table.copy()) if callable(given) else given
    if isinstance(given, pd.Series) and given.index.is_unique and table.index.isin(given.index).all():
        given = given.loc[table.index]
    try:
        weights = np.array(pd.DataFrame(given).astype("Float64").to_numpy(dtype=float, na_value=np.nan))
    except (TypeError, ValueError):
        raise TypeError(f"weights must be numbers, one for each patient; got {given!r:.80}.") from None
    if len(weights) == len(data.kept_rows) and data.kept_rows.sum() == len(table):
        weights = weights[data.kept_rows]
    if weights.shape != (len(table), 1):
        raise ValueError(
            f"weights needs one number for each of the {len(table):,} patients, controls included; got shape "
            f"{np.shape(given)}."
        )
    weights = weights[:, 0]
    for fault, rows in {"missing": np.isnan(weights), "infinite": np.isinf(weights), "negative": weights < 0}.items():
        if rows.any():
            raise ValueError(f"weights are {fault} for {counted(rows.sum(), 'patient')}: {few(data.labels[rows])}.")
    for group, rows in data.patients.groups.items():
        if np.count_nonzero(weights[rows & data.patients.outcome.completed]) < 2:
            raise ValueError(
                f"weights are 0 for all, or all but one, of the {group} patients with an outcome. They must be one "
                "function of the covariates, for every group."
            )
    return weights
