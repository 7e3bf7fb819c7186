"""Several sources' patients as one table, with each column's codes and labels joined."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..cohort.record import Ledger
from ..common.checks import counted, few
from ..common.labels import ZERO_PADDED, display, fully_labelled, normalise_name
from ..common.notices import Notice
from .reduce import Reduced
from .source import Source
from .values.columns import by_meaning
from .values.covariates import stated_order

Labels = Mapping[Any, str]


def stack(
    parts: list[Reduced],
    sources: list[Source],
    measured: list[str],
    fixed: list[str],
    ledger: Ledger,
) -> tuple[pd.DataFrame, dict[str, Labels]]:
    """Return the sources' `parts` as one table, and its value labels. `measured` and `fixed` name its columns."""
    frames, kinds = [part.frame for part in parts], ["trial", *(each.name or "control" for each in sources[1:])]
    columns: dict[str, Any] = {}
    labels = {}
    for name in [*fixed, *measured]:
        pairs = [
            (frame.get(name, pd.Series(np.nan, frame.index, name=name)), value_labels.get(name, {}))
            for frame, value_labels, _ in parts
        ]
        join = _join_measured if name in measured else _join
        columns[name], labels[name] = join(pairs, ledger)
    trial = sources[0]
    if all(each.id is not None for each in sources):
        ids = [frame[source.id].map(display) for frame, source in zip(frames, sources, strict=True)]
        shared = sum(len(set(each)) for each in ids) - len(set().union(*ids))
        if shared:
            whose = "trial and the controls" if len(ids) == 2 else "sources"
            message = f"The {whose} share {counted(shared, 'id')}. They are taken to be different patients."
            ledger.notices.append(Notice("shared_ids", message))
        columns[trial.id] = [f"{kind} {value}" for kind, values in zip(kinds, ids, strict=True) for value in values]
    for name in frames[0].columns.difference([*columns, trial.id]):  # those that may show who is still in follow-up
        columns[name], labels[name] = frames[0][name].reset_index(drop=True), parts[0].labels.get(name, {})
    # Without one column of identifiers, the index has those of the sources that give them.
    by_id = [
        each.id is not None and trial.id not in columns and frame[each.id].is_unique
        for frame, each in zip(frames, sources, strict=True)
    ]
    rows = [
        frame[each.id].map(display) if named else frame.index
        for frame, each, named in zip(frames, sources, by_id, strict=True)
    ]
    index = [f"{kind} {row}" for kind, own in zip(kinds, rows, strict=True) for row in own]
    return pd.DataFrame(columns).set_axis(index), labels


def _all_labels(pairs: list[tuple[pd.Series, Labels]]) -> Labels:
    """Return the value labels of all the files. Where they differ on a code, the earlier one's label stands."""
    return {code: label for _, labels in reversed(pairs) for code, label in labels.items()}


def _holds_numbers(part: pd.Series) -> bool:
    """Tell whether one source's `part` of a column is numeric and has any value."""
    return part.dtype.kind in "biuf" and bool(part.notna().any())


def _notice_codes(pairs: list[tuple[pd.Series, Labels]], ledger: Ledger) -> None:
    """Record that a column has value labels in one file and bare numbers in another."""
    message = (
        f"{pairs[0][0].name!r} has value labels in one file and bare numbers in the other, so they are joined on the "
        "numbers."
    )
    ledger.notices.append(Notice("joined_on_codes", message, advice="Check that both files code it alike."))


def _join(pairs: list[tuple[pd.Series, Labels]], ledger: Ledger) -> tuple[pd.Series, Labels]:
    """Return one covariate of several files, stacked, and its labels.

    The files may hold one category as codes, labelled codes or text.
    """
    labelled = [fully_labelled(part, names) for part, names in pairs]
    # A category may have a code that lacks its label, but a measurement has labels for a few codes at most.
    by_label = [
        known or (any(labelled) and bool(names) and part.isin(list(names)).mean() > 0.5)
        for (part, names), known in zip(pairs, labelled, strict=True)
    ]
    bare_numbers = any(_holds_numbers(part) and not known for (part, _), known in zip(pairs, by_label, strict=True))
    coded = any(labelled) or any(isinstance(part.dtype, pd.CategoricalDtype) for part, _ in pairs)
    if bare_numbers and any(labelled):
        _notice_codes(pairs, ledger)
    converted = []
    for (part, names), known in zip(pairs, by_label, strict=True):
        if known and not bare_numbers:
            part = part.astype(object).map(lambda code, names=names: names.get(code, code))
        elif bare_numbers and part.dtype.kind not in "biufM":
            texts = list(map(display, part.dropna().unique()))
            if all(text.isascii() and text.isdecimal() for text in texts):
                part, coded = pd.to_numeric(part.astype(object)), coded or any(map(ZERO_PADDED.fullmatch, texts))
        converted.append(part.astype(float) if part.dtype.kind in "biuf" else part.astype(object))
    joined = pd.concat(converted, ignore_index=True)
    if not coded:
        return joined, _all_labels(pairs)
    stated = [level for part, names in pairs for level in stated_order(part, names)]
    order = list(dict.fromkeys([*stated, *joined.dropna().unique()]))
    return joined.astype(pd.CategoricalDtype(order, ordered=True) if stated else "category"), {}


def _join_measured(pairs: list[tuple[pd.Series, Labels]], ledger: Ledger) -> tuple[pd.Series, Labels]:
    """Return one outcome of several files, stacked, and its labels.

    Where the files label it, or one has another's labels as text, the labels decide.
    """
    pairs = [by_meaning(part.astype(object), names) for part, names in pairs]
    first = next((i for i, (part, names) in enumerate(pairs) if fully_labelled(part, names)), None)
    codes = {} if first is None else {normalise_name(label): code for code, label in pairs[first][1].items()}
    for place, (part, names) in enumerate(pairs):
        if first in (None, place):
            continue
        meanings = {value: normalise_name(names.get(value, value)) for value in part.dropna().unique()}
        if not names and not any(isinstance(value, str) for value in meanings):
            _notice_codes(pairs, ledger)
        elif any(codes.get(meaning, value) != value for value, meaning in meanings.items()):
            unknown = [names.get(value, value) for value, meaning in meanings.items() if meaning not in codes]
            if unknown:
                raise ValueError(
                    f"The two files code {part.name!r} differently, and only one has {few(unknown)}. Give it one "
                    "coding."
                )
            if names:
                message = f"The two files code {part.name!r} differently. They are joined on its labels."
                ledger.notices.append(Notice("recoded", message))
            pairs[place] = part.map({value: codes[meaning] for value, meaning in meanings.items()}), {}
    joined = pd.concat([part.astype(object) for part, _ in pairs], ignore_index=True)
    return joined, _all_labels(pairs)
