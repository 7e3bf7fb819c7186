"""Signs that a table has several rows for one patient, where no id column says so."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import pdtrc

from ...common.checks import Array, few
from ...common.labels import name_rows, normalise_name
from ...common.notices import Finding, Notice
from .. import column_names

_FEWEST_PATIENTS = 10
_DEPENDENCE = 3  # how many times as often rows may coincide because their columns are related
MLONG = "Stata's style mlong repeats only the patients with a gap, so run `mi convert flong` first."


def _repeats_a_column(frame: pd.DataFrame, name: Hashable) -> bool:
    """Tell whether another column, which varies, has the same values under each value of this one."""
    for other in frame.columns.drop_duplicates(keep=False).drop(name):
        hashes = pd.util.hash_pandas_object(frame[other].astype(str), index=False)
        if hashes.nunique() > 2 and hashes.groupby(frame[name].to_numpy()).sum().nunique() == 1:
            return True
    return False


def imputation_column(frame: pd.DataFrame) -> Any:
    """Return the column that numbers several imputations of one data set, if there seems to be one."""
    for name in (name for name in frame.columns.drop_duplicates(keep=False) if column_names.is_imputation(name)):
        sizes = frame[name].value_counts()
        alike = sizes.nunique() == 1 and sizes.min() >= _FEWEST_PATIENTS
        if len(sizes) > 1 and (
            normalise_name(name) in column_names.IMPUTATION_PROGRAMS or (alike and _repeats_a_column(frame, name))
        ):
            return name
    return None


def check_not_stacked(frame: pd.DataFrame, where: str) -> None:
    """Refuse a `frame` that holds several imputed tables, one after another. `where` names it in the error."""
    name = imputation_column(frame)
    if name is not None:
        mlong = normalise_name(name) == "_mi_m" and frame[name].value_counts().nunique() > 1
        raise ValueError(
            f"{where} holds {frame[name].nunique()} imputations of the same patients, numbered in {name!r}. As one "
            "table they would make the intervals too narrow. Name that column: imputation in a config, or "
            f"imputation_col.{f' {MLONG}' if mlong else ''}"
        )


def notice_repeated_ids(
    frame: pd.DataFrame, groups: Iterable[Array], covariates: Sequence[Hashable], clusters: Any, where: str
) -> list[Notice]:
    """Return notices of a column that seems to identify patients and repeats in a group, unless clusters allow that.

    It is named like an identifier, or is text that fixes the covariates. `where` names the file or table in a message.
    """
    unique, groups = frame.columns.drop_duplicates(keep=False), list(groups)
    covariates = [name for name in covariates if name in unique]
    texts = [name for name in unique if pd.api.types.is_string_dtype(frame[name].dtype) and name not in covariates]
    for name in dict.fromkeys([*filter(column_names.is_patient, unique), *texts]):
        for rows in groups:
            try:
                codes = pd.factorize(frame[name][rows])[0]
            except TypeError:  # a column of lists
                break
            n_rows, n_ids = np.sum(codes >= 0), codes.max(initial=-1) + 1
            if not _FEWEST_PATIENTS <= n_ids < n_rows or (clusters in unique and _fixes(codes, frame[clusters][rows])):
                continue
            if column_names.is_patient(name) or (
                n_rows > 1.1 * n_ids and _fixes_covariates(codes, frame[covariates][rows])
            ):
                message = (
                    f"{where} seems to have several rows for a patient: {name!r} has {n_ids:,} values in {n_rows:,} "
                    "rows. Each row is analysed as a patient, so the intervals would be too narrow."
                )
                advice = (
                    "Name the id column; for one row a visit, use a config with id and visit "
                    "(DoubleMLECTData.from_config)."
                )
                twice = pd.Series(codes).duplicated(keep=False).to_numpy() & (codes >= 0)
                return [
                    Finding.of("repeated_patients", message, name, name_rows(frame[name][rows], twice), advice=advice)
                ]
    return []


def _fixes(codes: Array, column: pd.Series) -> bool:
    """Tell whether a `column` is constant among the rows that share each of the `codes`."""
    return bool(column[codes >= 0].groupby(codes[codes >= 0]).nunique().max() <= 1)


def _fixes_covariates(codes: Array, covariates: pd.DataFrame) -> bool:
    """Tell whether many distinct `codes` each fix all the `covariates`, as a patient's id would."""
    columns = [column for _, column in covariates.items()]
    varied = sum(column.nunique() > 1 for column in columns) > 1
    return varied and codes.max() >= 2 * _FEWEST_PATIENTS and all(_fixes(codes, column) for column in columns)


def notice_repeated_rows(frame: pd.DataFrame, where: str) -> list[Notice]:
    """Return a notice of identical rows, unless the columns are so coarse that patients often coincide.

    `where` names the file or table in a message.
    """
    try:
        counts = pd.util.hash_pandas_object(frame, index=False, categorize=False).value_counts()
    except (TypeError, ValueError):  # a column of lists
        frame = frame.astype(str)
        counts = frame.value_counts(dropna=False)
    if not 30 <= len(counts) < len(frame):
        return []
    # The chance that two rows are equal, if the columns are independent.
    chance = np.prod([(column.value_counts(normalize=True, dropna=False) ** 2).sum() for _, column in frame.items()])
    pairs, expected = (counts * (counts - 1)).sum() / 2, chance * len(frame) ** 2 / 2
    many = len(counts) < 0.9 * len(frame) and pairs > 20 * expected
    if not many and (len(counts) < 0.3 * len(frame) or pdtrc(pairs - 1, _DEPENDENCE * expected) > 0.01):
        return []
    message = (
        f"Duplicated rows: {len(frame) - len(counts):,}. {where} has them alike in {few(frame.columns, 8)}. If the "
        "same patient appears twice the intervals are too narrow."
    )
    advice = "Name an id column to check."
    if not many:
        return [Notice("repeated_rows", message, advice=advice)]
    rows = name_rows(frame, frame.duplicated(keep=False).to_numpy())
    return [Finding.of("repeated_rows", message, rows=rows, advice=advice)]
