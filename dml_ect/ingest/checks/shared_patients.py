"""Telling a patient who is in two registries from two patients who have the same number in each."""

import numpy as np
import pandas as pd

from ...common.checks import Array, counted, few
from ...common.labels import label_key
from ...common.notices import Finding, Notice

_FEWEST_TO_TEST, _MOST_TESTED = 10, 500
_CRITICAL = 3.5  # standard errors


def _distances(first: pd.Series, second: pd.Series) -> Array:
    """Return how far each of one registry's values lies from each of another's, from 0 to 1; NaN if one is missing."""
    both = pd.concat([first.astype(object), second.astype(object)], ignore_index=True).map(
        label_key, na_action="ignore"
    )
    is_number = not any(isinstance(value, str) for value in both)
    values = both.astype(float).rank(pct=True).to_numpy() if is_number else pd.factorize(both)[0].astype(float)
    values = np.where(both.isna(), np.nan, values)
    return np.minimum(np.abs(values[: len(first), None] - values[None, len(first) :]), 1.0)


def _are_alike(first: pd.DataFrame, second: pd.DataFrame) -> bool:
    """Tell whether the rows in the same place of two tables are closer than other pairs of their rows."""
    total = np.zeros((len(first), len(second)))
    for name in first:
        distances = _distances(first[name], second[name])
        if np.isfinite(distances).any():
            total += np.nan_to_num(distances - np.nanmean(distances))
    paired = np.diag(total)
    return bool(total.mean() - paired.mean() > _CRITICAL * total.std() / np.sqrt(len(paired)))


def notice_shared_patients(registries: dict[str | None, pd.DataFrame], id_col: str) -> list[Notice]:
    """Return a notice of patients who are in both of two `registries`, each given as covariates by identifier.

    Registries that each number their own patients share many identifiers, whose covariates are then unrelated.
    """
    (one, first), (other, second) = registries.items()
    shared = first.index.intersection(second.index)
    if shared.empty:
        return []
    tested = shared[:_MOST_TESTED]
    by_numbering = len(shared) >= min(_FEWEST_TO_TEST, len(first) / 2, len(second) / 2)
    if by_numbering and not _are_alike(first.loc[tested], second.loc[tested]):
        return []
    message = (
        f"{one} and {other} both have {counted(len(shared), 'value')} of {id_col!r}, which seem to be the same "
        "patients. Each would count twice."
    )
    advice = "Keep them in one registry, and leave them out of the other with a rule of eligibility on that column."
    return [Finding.of("repeated_patients", message, id_col, f"patients {few(shared)}", advice)]
