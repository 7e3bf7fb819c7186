"""Digests of the data as they were read. A plan keeps them, to notice any change but in the trial's outcomes."""

import hashlib
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..common.checks import Array
from ..common.labels import MISSING_WORDS, label_key, normalise_name
from .rows import Chosen

MISSING_HASH = 0


def value_hashes(column: pd.Series, labels: Mapping[Hashable, str]) -> Array:
    """Return a hash of each value, which does not depend on the file's format or on the column's other values."""
    if column.dtype.kind in "biuf" and not labels:
        numbers = column.to_numpy(dtype=float, na_value=np.nan)
        fraction, exponent = np.frexp(numbers)
        rounded = np.ldexp(np.round(fraction, 13), exponent) + 0.0
        return np.where(np.isnan(numbers), np.uint64(MISSING_HASH), pd.util.hash_array(rounded) | np.uint64(1))
    codes, values = pd.factorize(column.astype(object).map(lambda value: str(value) if np.ndim(value) else value))
    shown = [labels.get(value, value) for value in values]
    keys = [np.nan if normalise_name(value) in MISSING_WORDS else label_key(value) for value in shown]
    is_text = np.array([isinstance(key, str) for key in keys], dtype=bool)
    as_numbers = value_hashes(pd.Series([np.nan if isinstance(key, str) else key for key in keys], dtype=float), {})
    hashes = np.where(is_text, pd.util.hash_array(np.array(list(map(str, keys)), dtype=object)), as_numbers)
    return np.append(hashes, np.uint64(MISSING_HASH))[codes]


def digest(column: pd.Series, labels: Mapping[Hashable, str]) -> str:
    """Return the SHA-256 of a column's values, in their order."""
    return hashlib.sha256(value_hashes(column, labels).astype("<u8").tobytes()).hexdigest()


def file_digests(files: Sequence[Mapping[str, Any]], registry: str | None = None) -> dict[str, str]:
    """Return the digests of some of a ledger's `files`, each under its name and that of any `registry`."""
    digests: dict[str, str] = {}
    for file in files:
        title = file["name"] if registry is None else f"{registry}: {file['name']}"
        digests[f"{title} (the second of that name)" if title in digests else title] = file["sha256"]
    return {title: sha256 for title, sha256 in digests.items() if sha256 is not None}


def row_digests(whose: str, chosen: Chosen, members: Array) -> dict[str, str]:
    """Return a digest of each column in all the rows of some `members` of a source, whose file has others too."""
    digests = {}
    for table in filter(None, (chosen.subjects, chosen.records)):
        if chosen.patients is None:
            rows = table.whole.loc[table.frame.index[members]]
        else:
            rows = table.whole[table.whole_ids.isin(chosen.patients[members])]
        kind = " (subjects)" if table is chosen.subjects else ""
        for name, column in rows.loc[:, ~rows.columns.duplicated()].items():
            if column.notna().any():
                digests[f"{whose}: {name}{kind}"] = digest(column, table.labels.get(name, {}))
    return digests
