"""Controls with levels or ranges that the trial lacks, and the rule of eligibility that would leave them out."""

from collections.abc import Hashable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import hypergeom

from ...cohort.gaps import MISSING_LEVEL
from ...common.checks import Array
from ...common.labels import display
from ...common.yaml_text import one_line

_LEAST_SHARE, _CHANCE = 0.05, 0.001


class Unlike(NamedTuple):
    """How many controls the `rule`, as a config has it, would leave out."""

    rule: dict[str, Any]
    controls: int


def _telling(count: int, n_trial: int, n_controls: int) -> bool:
    """Tell whether so many controls would hardly lie beyond all of the trial by chance."""
    return count >= _LEAST_SHARE * n_controls and hypergeom.pmf(0, n_trial + n_controls, n_trial, count) < _CHANCE


def unlike_the_trial(columns: Mapping[Hashable, pd.Series], treated: Array, controls: Array) -> Iterator[Unlike]:
    """Yield a rule for each of the `columns` in which some `controls` lie outside the values of the `treated`."""
    for name, column in columns.items():
        known = np.asarray(column.notna() & (column.astype(object) != MISSING_LEVEL))
        ours, theirs = column[known & treated], column[known & controls]
        if ours.empty or theirs.empty:
            continue
        rule: dict[str, Any]
        if column.dtype.kind in "iuf":
            ends = {"min": (ours.min(), theirs < ours.min()), "max": (ours.max(), theirs > ours.max())}
            ends = {key: end for key, end in ends.items() if _telling(int(end[1].sum()), len(ours), len(theirs))}
            rule = {key: int(limit) if limit == int(limit) else float(limit) for key, (limit, _) in ends.items()}
            count = sum(int(beyond.sum()) for _, beyond in ends.values())
        else:
            counts = theirs[~theirs.isin(ours)].astype(object).value_counts()
            levels = [level for level, n in counts.items() if _telling(n, len(ours), len(theirs))]
            rule, count = {"except": list(map(display, levels))} if levels else {}, int(counts[levels].sum())
        if rule:
            yield Unlike({"column": str(name), **rule, **({} if known.all() else {"if_missing": "impute"})}, count)


def rule_line(rule: Mapping[str, Any]) -> str:
    """Return a `rule` as one entry of a config's list."""
    return f"- {one_line(dict(rule))}"
