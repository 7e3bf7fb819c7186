"""What a table's other columns say about who is in each group: never treated, still in follow-up, or randomised."""

import re
from collections.abc import Callable, Hashable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...cohort.outcome import Outcome
from ...common.checks import Array, counted
from ...common.labels import VALUE_LABELS, describe_values, display, name_rows, normalise_name, yes_or_no
from ...common.notices import Finding, Notice
from .. import column_names

_WHO_IS_TREATED = (
    column_names.is_analysis_flag,
    column_names.is_treated_flag,
    column_names.is_empty_if_untreated,
    column_names.is_disposition,
)
_UNTREATED = re.compile(
    r"scr(ee)?n(ing)?[ _-]?fail\w*|(not|never)[ _-]?(assigned|treated|dosed|randomi[sz]ed)|notassgn"
)
_ONGOING = re.compile(r"(.*\W)?(on-?going|continuing|on (study|treatment)|still (on|in) \w+|in follow-?up)(\W.*)?")
_FEWEST = 5


def tells_population(name: Hashable) -> bool:
    """Tell whether a column's name is one that the checks here read."""
    return any(tells(name) for tells in (*_WHO_IS_TREATED, column_names.is_source, column_names.tells_leaving))


def _columns(
    data: pd.DataFrame, labels: Mapping[Any, Any], *patterns: Callable[[Any], bool]
) -> Iterator[tuple[object, Array, list[str]]]:
    """Yield each column with such a name: its name, a code for each row, and the codes' texts, the last for a gap."""
    unique = data.columns.drop_duplicates(keep=False)
    for name in (name for pattern in patterns for name in unique if pattern(name)):
        try:
            codes, values = pd.factorize(data[name])
        except TypeError:  # a column of lists
            continue
        yield name, codes, [*(display(labels.get(name, {}).get(value, value)) for value in values), ""]


def notice_untreated(data: pd.DataFrame, labels: Mapping[Any, Any], treated: Array) -> list[Notice]:
    """Return notices of `treated` patients whom the table's flags, treatment or status put outside that arm."""
    chosen = False
    for name, codes, texts in _columns(data, labels, *_WHO_IS_TREATED):
        if column_names.is_analysis_flag(name) or column_names.is_treated_flag(name):
            outside = [not text or yes_or_no(text) == 0 for text in texts]
        else:
            no_status = not column_names.is_disposition(name)
            outside = [bool(_UNTREATED.fullmatch(normalise_name(text))) or (no_status and not text) for text in texts]
        rows = np.array(outside)[codes] & treated
        if 0 < rows.sum() < treated.sum():
            held = " or ".join(sorted({repr(texts[code]) if texts[code] else "empty" for code in codes[rows]}))
            message = (
                f"{counted(rows.sum(), 'patient')} of the trial's arm may never have been treated, or may lie outside "
                f"its analysis set: their {name!r} is {held}. They are analysed as treated, and as dropouts if they "
                "have no outcome."
            )
            advice = "To leave them out, filter on that column."
            if chosen:
                return [Notice("never_treated", message, advice=advice)]
            return [Finding.of("never_treated", message, name, name_rows(data[name], rows), advice)]
        chosen |= column_names.is_analysis_flag(name) and not rows.any()  # so the rest are there on purpose
    return []


def notice_ongoing(data: pd.DataFrame, reason: Hashable, outcome: Outcome) -> list[Notice]:
    """Return a notice of dropouts in doubt who have only not reached the final visit yet."""
    in_doubt, labels = ~outcome.completed & ~outcome.ignorable, data.attrs[VALUE_LABELS]
    patterns = (
        column_names.is_disposition,
        lambda name: reason is not None and normalise_name(name) == normalise_name(reason),
    )
    for name, codes, texts in _columns(data, labels, *patterns):
        rows = np.array([bool(_ONGOING.fullmatch(normalise_name(text))) for text in texts])[codes] & in_doubt
        if rows.any():
            value = texts[codes[rows][0]]
            message = (
                f"{counted(rows.sum(), 'patient')} without a final outcome have {name!r} equal to {value!r}. They "
                "count as possibly informative dropouts, so they are tilted, and jump to reference."
            )
            advice = (
                f"If they have only not reached the visit, make that column the reason and list {value!r} under "
                "ignorable."
            )
            return [Finding.of("ongoing", message, name, name_rows(data[name], rows), advice=advice)]
    return []


def source_column(data: pd.DataFrame, labels: Mapping[Any, Any], treated: Array) -> Any:
    """Return a column that is named like a source, and that puts some controls with the treated and some apart."""
    for name, codes, _ in _columns(data, labels, column_names.is_source):
        of_treated = np.unique(codes[treated])
        if len(of_treated) == 1 and of_treated[0] >= 0 and (codes >= 0).all():
            with_treated = codes[~treated] == of_treated[0]
            if min(with_treated.sum(), (~with_treated).sum()) >= _FEWEST:
                return name
    return None


def notice_pooled_controls(data: pd.DataFrame, labels: Mapping[Any, Any], treated: Array) -> list[Notice]:
    """Return a finding if a column of the `data` suggests that the controls are both randomised and external ones."""
    name = source_column(data, labels, treated)
    if name is None:
        return []
    trial, controls = (describe_values(data[name][rows], labels.get(name, {})) for rows in (treated, ~treated))
    message = (
        f"All the treated patients have {name!r} equal to {trial}, while the controls have {controls}. If some "
        f"controls were randomised in the trial, they are pooled here with the external ones."
    )
    return [Finding.of("pooled_controls", message, name, advice=f"Name {name!r} as the source.")]
