"""Findings of data that cannot be right: missing-value codes, covariates that give the game away, a pooled arm."""

import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from ...cohort.gaps import MISSING_LEVEL
from ...cohort.patients import Patients
from ...common.checks import SLIGHT, Array, counted, few
from ...common.labels import NUMBER, describe_values, display, name_rows, normalise_name
from ...common.notices import Finding, Notice
from .. import column_names
from .outliers import notice_apart

_CODE = re.compile(r"-?(9+(\.9+)?|9+[5-8]|9+\.9*[78]|([5-8])\3+(\.\3+)?)|-[1-8]|-?9{2,}0+")
_MISSING_LABEL = re.compile(
    r"missing.*|.* missing|unknown|refused|don'?t know|no answer|n/?a|n/?d|lost to follow.*|withdr[ae]wn?|"
    r"not (done|available|applicable|assessed|asked|answered|collected|evaluable|measured|recorded|reported|known)"
)
_UNKNOWN_LEVEL = re.compile(
    r"(.*\W)?(unk(nown)?|unbekannt|inconnue?|desconocid[oa]|onbekend|not (stated|known|reported|recorded))(\W.*)?|"
    r"un(specified|staged|determined|tested|recorded|reported|available)|"
    r"not (specified|staged|determined|tested|given)|"
    r"no (data|info(rmation)?)|declined.*|prefer not.*|pending|blank.*|n[./]?[adkr]\.?|nan|null|[cp]?[tnmg]x|\?+|-+|\."
)
_DECORATION = re.compile(r"^[\[(<]|[\])>]$|^\d+ ?[-=:.] ?(?=\D)")  # as in "[Not Available]" and "9 - Missing"
_MOST_CODED_LEVELS = 12
_MOST_ROWS, _MOST_COLUMNS = 5000, 200
_FEWEST = 8  # in the smaller of two groups, for their separation to be no accident
_CERTAIN = 0.98  # the share of pairs, one patient from each group, that a covariate puts in order
_DOUBT = 4  # pairs added as out of order, since a good predictor can separate two small groups by chance


def _missing_codes(values: Array, labels: Mapping[Any, str]) -> dict[float, str]:
    """Return the numbers that probably mean missing, each with the text by which a message shows it."""
    known = values[~np.isnan(values)]
    suspects = {code: f"{display(code)} ({label})" for code, label in labels.items() if means_missing(label)}
    suspects = {code: text for code, text in suspects.items() if not isinstance(code, str) and (known == code).any()}
    distinct, counts = np.unique(known[~np.isin(known, list(suspects))], return_counts=True)
    return suspects | {code: display(code) for code in _far_codes(distinct, counts)}


def notice_codes(column: pd.Series, values: Array, labels: Mapping[Hashable, str] | None = None) -> list[Notice]:
    """Return notices of numbers that probably mean missing: those labelled so, and far-off codes such as -99."""
    suspects = _missing_codes(values, labels or {})
    if not suspects:
        return []
    rows, labelled = np.isin(values, list(suspects)), any(text.endswith(")") for text in suspects.values())
    message = (
        f"Column {column.name!r} has {few(suspects.values())} for {counted(rows.sum(), 'patient')}, "
        f"{'labelled as missing' if labelled else 'far from every other value'}. It is read as a number."
    )
    advice = "If it means missing, leave those cells empty or list it under missing_values."
    return [Finding.of("sentinel", message, column.name, name_rows(column, rows), advice=advice)]


def notice_strange_values(
    column: pd.Series,
    values: Array,
    labels: Mapping[Hashable, str],
    groups: Mapping[str, Array],
    floor: float = -np.inf,
) -> list[Notice]:
    """Return notices of codes for missing, and of whatever else stands apart in its group, above any `floor`."""
    codes = notice_codes(column, values, labels)
    others = np.where(np.isin(values, list(_missing_codes(values, labels))), np.nan, values) if codes else values
    return codes + notice_apart(column, others, groups, floor=floor)


def notice_unknown_levels(column: pd.Series, levels: Array, codes: Array, groups: Mapping[str, Array]) -> list[Notice]:
    """Return notices of a category's `levels` that say its value is not known. `codes` has each patient's level."""
    name = str(column.name)
    unknown = [says_unknown(level, name) for level in levels]
    numbers = {level: float(level) for level in levels if NUMBER.fullmatch(level)}
    if 2 < len(numbers) <= _MOST_CODED_LEVELS:
        distinct, counts = np.unique(
            np.array([numbers.get(level, np.nan) for level in levels])[codes], return_counts=True
        )
        far = _far_codes(distinct[np.isfinite(distinct)], counts[np.isfinite(distinct)])
        unknown = [said or numbers.get(level) in far for said, level in zip(unknown, levels, strict=True)]
    rows = np.array(unknown)[codes]
    if not rows.any():
        return []
    message = (
        f"Covariate {name!r} is {few(levels[unknown])} for {counted(rows.sum(), 'patient')}, and that is read as a "
        "category of its own. If it means missing, it leaves confounding in those patients."
    )
    advice = "List it under missing_values, or leave those cells empty, so that they are imputed."
    if max(rows[members].mean() for members in groups.values()) <= SLIGHT:
        return [Notice("unknown_level", message, advice=advice)]
    return [Finding.of("unknown_level", message, name, name_rows(column, rows), advice)]


def says_unknown(level: str, name: str = "") -> bool:
    """Tell whether a text, in the column `name`, stands in for a value that is not known."""
    if level == MISSING_LEVEL or (
        normalise_name(level) == "na" and column_names.mentions_place(name)
    ):  # North America, or Namibia
        return False
    words = _DECORATION.sub("", normalise_name(level).replace("_", " ")) or level
    return bool(_UNKNOWN_LEVEL.fullmatch(words)) or (means_missing(words) and words != "not applicable")


def means_missing(label: str) -> bool:
    """Tell whether a value's `label` is a word for missing."""
    return bool(_MISSING_LABEL.fullmatch(normalise_name(label)))


def _far_codes(distinct: Array, counts: Array) -> list[float]:
    """Return the `distinct` values that look like codes for missing, such as 999, and lie far from the others."""

    def is_code(position: int) -> bool:
        return bool(_CODE.fullmatch(f"{distinct[position]:.7g}"))

    low, high = 0, len(distinct) - 1
    while low < high and is_code(low) and (distinct[low] < 0 or counts[low] >= 3):
        low += 1
    while high > low and is_code(high):
        high -= 1
    if high - low + 1 >= len(distinct):
        return []

    def is_far(gap: float, count: int, changes_sign: bool = False) -> bool:
        span = distinct[high] - distinct[low]
        step = np.median(np.diff(distinct[low : high + 1])) if high > low else 0.0
        lone = count < 3 and distinct[low] >= 0 and distinct[high] + gap < 99  # as the largest of some counts may be
        return bool(
            gap > max(3 * span if lone else span, 2 * step)
            or (count >= 3 and gap > (2 * step if changes_sign else max(span / 4, 3 * step)))
        )

    # A value such as 88 or -1 may simply be the largest or the smallest, so near ones join the rest first.
    for _ in range(len(distinct) - (high - low + 1)):
        under, over = distinct[low] - distinct[low - 1], distinct[(high + 1) % len(distinct)] - distinct[high]
        negative = distinct[low - 1] < 0 <= distinct[low]
        if low > 0 and (low == high or not is_far(under, counts[:low].max(), negative)):
            low -= 1
        elif high < len(distinct) - 1 and (low == high or not is_far(over, counts[high + 1 :].max())):
            high += 1
    return [*distinct[:low], *distinct[high + 1 :]] if counts[low : high + 1].sum() >= 10 else []


def notice_pooled_arms(data: pd.DataFrame, labels: Mapping[Any, Any], arm: Any, treated: Array) -> list[Notice]:
    """Return a notice of another treatment column that splits the trial, unless the arm is a planned or actual one."""
    if column_names.is_adam_treatment(arm):
        return []
    for name in data.columns.drop_duplicates(keep=False):
        if name != arm and column_names.is_treatment(name):
            column = data[name][treated].dropna().astype(object).map(display)
            shares = column.map(normalise_name).value_counts(normalize=True)
            if 1 < len(shares) <= 8 and shares.iloc[0] <= 0.9:
                held = describe_values(data[name][treated], labels.get(name, {}))
                message = (
                    f"The trial's patients differ in {name!r}: {held}. If those are treatment arms, they are pooled "
                    "here as one."
                )
                advice = "Make that column the arm, or filter on it."
                return [Finding.of("pooled_arms", message, name, advice=advice)]
    return []


def notice_leaks(patients: Patients) -> list[Notice]:
    """Return notices of covariates that give away the dropout or the outcome, and so cannot predate treatment."""
    rows = np.arange(0, len(patients), -(-len(patients) // _MOST_ROWS))
    x, y, completed = patients.covariates.x[rows], patients.outcome.y[rows], patients.outcome.completed[rows]
    owner = np.repeat(
        list(patients.covariates.columns), [len(places) for places in patients.covariates.columns.values()]
    )
    leaks: dict[str, dict[str, None]] = {}
    for arm in (group[rows] for group in patients.groups.values() if group.any()):
        everyone, seen = x[arm], x[arm & completed]
        telling = _separates(np.isnan(everyone), completed[arm]) | _separates(everyone, completed[arm])
        revealing = (
            _separates(seen, y[arm & completed] > np.nanmin(y))
            if patients.outcome.two_valued
            else _fixes(seen, y[arm & completed])
        )
        revealing &= telling if (revealing & telling).any() else True  # the baseline beside it is innocent
        for what, columns in (("who dropped out", telling), ("the outcome", revealing)):
            for name in owner[columns]:
                leaks.setdefault(str(name), {})[what] = None
    return [
        Finding.of(
            "leak",
            f"Covariate {name!r} all but gives away {' and '.join(what)}.",
            name,
            advice="If it was not measured before treatment began, leave it out: it biases the estimate, and makes it "
            "look precise.",
        )
        for name, what in leaks.items()
    ]


def _separates(x: Array, group: Array) -> Array:
    """Tell which columns rank nearly all of one group above the other."""
    known = ~np.isnan(x)
    ones, zeros = known[group].sum(axis=0), known[~group].sum(axis=0)
    ranks = np.nansum(rankdata(x, axis=0, nan_policy="omit")[group], axis=0) if len(x) else np.zeros(x.shape[1])
    above, pairs = ranks - ones * (ones + 1) / 2, ones * zeros
    in_order = np.maximum(above, pairs - above) / (pairs + _DOUBT)
    return (np.minimum(ones, zeros) >= _FEWEST) & (in_order >= _CERTAIN)


def _fixes(x: Array, y: Array) -> Array:
    """Tell which columns a linear fit needs, if it leaves under a hundredth of the outcome's variance."""
    none = np.zeros(x.shape[1], dtype=bool)
    if len(y) < 2 * _FEWEST or not np.ptp(y):
        return none
    means = np.nansum(x, axis=0) / np.maximum(np.sum(~np.isnan(x), axis=0), 1)
    centred, y = np.nan_to_num(x - means), (y - y.mean()) / y.std()
    scaled = centred / np.maximum(centred.std(axis=0), 1e-300)
    used = np.argsort(-np.abs(y @ scaled), kind="stable")[: min(_MOST_COLUMNS, len(y) // 3)]
    inverse = np.linalg.inv(scaled[:, used].T @ scaled[:, used] / len(y) + 1e-6 * np.eye(len(used)))
    coef = inverse @ (y @ scaled[:, used]) / len(y)
    if np.sum((y - scaled[:, used] @ coef) ** 2) / (len(y) - len(used) - 1) > 0.01:
        return none
    lost = coef**2 / np.diag(inverse)
    none[used[lost >= 0.1 * lost.max()]] = True
    return none
