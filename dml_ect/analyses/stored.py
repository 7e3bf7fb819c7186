"""The stored forms of the results: results.json, and the tables that have a file of their own."""

import json
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from ..common.files import check_format
from .diagnostics.checks import Diagnostics

FORMAT_VERSION = 1


def stored_form(result: object) -> object:
    """Return a result as dicts and lists.

    A record gives its own ``stored()`` form, or else its fields. A table is keyed by its rows' labels, if it has any.
    """
    if hasattr(result, "stored"):
        return result.stored()
    if isinstance(result, pd.DataFrame):
        return result.to_dict("records" if result.index.dtype.kind in "iu" else "index")
    if is_dataclass(result):
        return {each.name: stored_form(getattr(result, each.name)) for each in fields(result)}
    if isinstance(result, Mapping):
        return {key: stored_form(value) for key, value in result.items()}
    return [stored_form(each) for each in result] if isinstance(result, list) else result


def stored_entries(key: str, result: object) -> dict[str, object]:
    """Return the entries of ``results.json`` for the analysis with this `key`. Most have one, under that key."""
    if key == "effects" and isinstance(result, Mapping):
        return {name: stored_form(effect) for name, effect in result.items()}
    if key == "analysis_set":  # it has the patients' own rows
        return {}
    if isinstance(result, Diagnostics):
        return {"comparison": stored_form(result.comparison), key: result.stored()}
    return {key: stored_form(result)}


def load_results(path: str | PathLike[str]) -> dict[str, object]:
    """Open a ``results.json`` from this or an earlier release.

    Parameters
    ----------
    path : path
        The file, or the folder that holds it.

    Returns
    -------
    dict
        The results, in the current format.
    """
    file = Path(path) / "results.json" if Path(path).is_dir() else Path(path)
    results: dict[str, Any] = json.loads(file.read_text(encoding="utf-8"))
    check_format(file, results, FORMAT_VERSION)
    return results
