"""Finding the times and their values in the files that digitisers and other programs write of a published curve."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd

from ..common.checks import few
from ..common.labels import normalise_name
from .formats.binary import check_bytes, choose
from .formats.text import decode
from .values.columns import is_number_column

_TIME = re.compile(r"x|t|t[._]?(k|risk)|(.*[^a-z])?(times?|days?|weeks?|months?|years?)([^a-z].*)?")
_SURVIVAL = re.compile(r"y|s|s_?k|s\(t\)|os|pfs|km|estimate|(.*[^a-z])?(surv(ival)?|prob(ability)?|percent)([^a-z].*)?")
_AT_RISK = re.compile(r"n|(n|no|num|number)?[ ._]*(at)?[ ._]*risk")


def digitiser_project(path: Path, dataset: str | None) -> pd.DataFrame | None:
    """Return the points of one `dataset` in WebPlotDigitizer's JSON export, or None for any other file."""
    if path.suffix.lower() != ".json" or not path.is_file():
        return None
    check_bytes(path.stat().st_size)
    try:
        listed = json.loads(decode(path.read_bytes(), None, []))["datasetColl"]
        curves = {each["name"]: [point["value"][:2] for point in each["data"]] for each in listed if each["data"]}
    except (ValueError, LookupError, TypeError):
        return None
    return pd.DataFrame(choose(curves, dataset, "curve"), columns=["X", "Y"])


def _numbers_the_rows(column: pd.Series) -> bool:
    """Tell whether a `column` only counts the rows, from 0 or from 1."""
    return is_number_column(column) and column.iloc[0] in (0, 1) and bool((np.diff(column) == 1).all())


def _named(frame: pd.DataFrame, pattern: re.Pattern[str]) -> list[int]:
    """Return the places of the columns whose normalised names match a `pattern`."""
    return [place for place, name in enumerate(frame.columns) if pattern.fullmatch(normalise_name(name))]


def _by_names(frame: pd.DataFrame, values: re.Pattern[str]) -> pd.DataFrame:
    """Return the column of times and that of the `values` if their names show them, and else all but row numbers."""
    times, named = _named(frame, _TIME), _named(frame, values)
    times = [place for place in times if place not in named] or times  # "survival at month" is no time
    named = [place for place in named if place not in times]
    if len(times) == len(named) == 1:
        return frame.iloc[:, [*times, *named]]
    if frame.shape[1] > 2 and not (times and times[0] == 0) and _numbers_the_rows(frame.iloc[:, 0]):
        return _by_names(frame.iloc[:, 1:], values)
    if frame.shape[1] == 2 and (times == [1] or (named == [0] and not times)):
        return frame.iloc[:, ::-1]
    return frame


def curve_columns(frame: pd.DataFrame, dataset: str | None = None) -> pd.DataFrame:
    """Return a curve's times and survival. Of several curves side by side, `dataset` names the one to take."""
    curves = [str(name).removesuffix(" X") for name in frame.columns[::2] if str(name).endswith(" X")]
    if 2 * len(curves) == frame.shape[1]:
        place = choose({name: 2 * number for number, name in enumerate(curves)}, dataset, "curve")
        return frame.iloc[:, place : place + 2].dropna(how="all")
    by_name = _by_names(frame, _SURVIVAL)
    if by_name.shape[1] != 2:
        raise ValueError(
            f"The curve needs two columns, but has {few(frame.columns, 8)}. Name its own two time and survival."
        )
    return by_name


def at_risk_columns(frame: pd.DataFrame, n: object = None) -> pd.DataFrame:
    """Return the times and the numbers at risk. Of a column for each arm, ours is the one that starts with `n`."""
    by_name = _by_names(frame, _AT_RISK)
    if by_name.shape[1] == 2:
        return by_name
    time = next(iter(_named(by_name, _TIME)), 0)
    ours = [place for place in range(by_name.shape[1]) if place != time and by_name.iloc[0, place] == n]
    if len(ours) != 1:
        raise ValueError(
            f"at_risk has the columns {few(frame.columns, 8)}, of which {len(ours)} start with the study's number of "
            "patients. Give it two columns, or write it as {time: number, ...}."
        )
    return by_name.iloc[:, [time, *ours]]
