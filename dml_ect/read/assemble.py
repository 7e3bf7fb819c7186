"""The trial and its controls, from one source or two, as one table."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..common.checks import counted, few
from ..common.labels import (
    FINAL_VISIT,
    FROM_FILE,
    MISSING_WORDS,
    VALUE_LABELS,
    ZERO_PADDED,
    display,
    fold,
    fully_labelled,
)
from ..common.notices import Notice
from ..data.roles import by_meaning, read_concurrent
from .events import CENSORING_CODE, EVENT, notice_unused_censoring, with_events
from .source import Reduced, Source, read_source
from .table import File, Ledger, Table
from .visits import merged, varying_name, visit_name

Labels = Mapping[Any, str]
CONCURRENT = 2


def assemble(
    trial: Source,
    controls: Source | None,
    measured: list[str],
    fixed: list[str],
    arm: str,
    ledger: Ledger,
    blind: bool = False,
    optional: Sequence[str] = (),
    own_groups: tuple[Any, Any] | None = None,
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Return the table, and its ``earlier_cols`` and ``varying_cols``.

    With two sources, the column `arm` is made here: 1 for the first and 0 for the second. If the first is a hybrid
    trial, `own_groups` has its values for the treated and for the concurrent controls, who become `CONCURRENT`.
    With `blind`, the outcome at each visit says only whether there is one. The controls' files may lack the `optional`
    patient-level columns. A time to event gets the columns `EVENT` and `CENSORING_CODE`.
    """
    own = list(dict.fromkeys([*fixed, *optional, *([arm] if controls is None or own_groups else [])]))

    def opened(source: Source) -> Table:
        table = Table(source.records, source.id, ledger)
        if blind:
            for name in (measured[0], *(source.earlier.visits if source.visit is None else ())):
                table.conceal(name)
        return table

    def reduced(source: Source, records: Table, *columns: Any) -> Reduced:
        if source.status is None:
            ledger.notices += notice_unused_censoring(records)
            return read_source(source, records, measured, *columns)
        return with_events(read_source(source, records, [*measured, source.status[0]], *columns), source, records)

    parts = [reduced(trial, opened(trial), own)]
    if controls is not None:
        records = opened(controls)
        controls = controls.like(trial, records)
        parts.append(reduced(controls, records, fixed, optional))
    visits = merged(*(list(part.earlier.outcomes) for part in (parts[0], parts[-1])))
    for frame, labels, earlier in parts if blind else []:
        for name in (measured[0], *earlier.columns):
            frame[name] = np.where(frame[name].isna() | frame[name].map(fold).isin(MISSING_WORDS), np.nan, 0.0)
            labels.pop(name, None)
    series = dict.fromkeys(name for part in parts for name, _ in part.earlier.varying)
    present = {name: None for part in parts for name in part.earlier.columns}
    varying = {
        name: [each if (each := varying_name(name, visit)) in present else None for visit in visits] for name in series
    }
    frame, labels = parts[0][:2]
    if controls is not None:
        timed = [] if trial.status is None else [EVENT, CENSORING_CODE]
        columns = [*measured, *present], [*fixed, *optional, *timed]
        frame, labels = _stack(parts, (trial, controls), *columns, arm, ledger)
    if own_groups is not None and controls is not None:
        _check_apart(parts, trial.records, controls.records)
        concurrent = read_concurrent(parts[0].frame[arm], *own_groups, None, parts[0].labels.get(arm, {}))
        frame.iloc[np.flatnonzero(concurrent), frame.columns.get_loc(arm)] = CONCURRENT
    frame.attrs = {VALUE_LABELS: labels, FROM_FILE: True}
    if trial.visit is not None and visits:
        frame.attrs[FINAL_VISIT] = visit_name(*trial.visit)
    return frame, {"earlier_cols": visits, "varying_cols": varying}


def _check_apart(parts: list[Reduced], trial: File, controls: File) -> None:
    """Refuse patients whom a file that is read twice gives as concurrent controls and as external ones."""
    same = trial.path.samefile(controls.path) and trial.options.get("table") == controls.options.get("table")
    if same and len(twice := parts[0].frame.index.intersection(parts[1].frame.index)):
        raise ValueError(
            f"{counted(len(twice), 'patient')} of {trial.path.name} would be both in the trial and among the external "
            "controls. Give each a filter that tells them apart."
        )


def _stack(
    parts: list[Reduced],
    sources: tuple[Source, Source],
    measured: list[str],
    fixed: list[str],
    arm: str,
    ledger: Ledger,
) -> tuple[pd.DataFrame, dict[str, Labels]]:
    frames, kinds = [part.frame for part in parts], ("trial", "control")
    columns: dict[str, Any] = {}
    labels = {}
    for name in [*fixed, *measured]:
        pairs = [
            (frame.get(name, pd.Series(np.nan, frame.index, name=name)), own.get(name, {})) for frame, own, _ in parts
        ]
        join = _join_measured if name in measured else _join
        columns[name], labels[name] = join(pairs, ledger)
    columns[arm] = np.repeat([1, 0], [len(frame) for frame in frames])
    trial, controls = sources
    if trial.id is not None and controls.id is not None:
        ids = [frame[source.id].map(display) for frame, source in zip(frames, sources, strict=True)]
        if shared := len(set(ids[0]) & set(ids[1])):
            message = (
                f"The trial and the controls share {counted(shared, 'id')}. They are taken to be different patients."
            )
            ledger.notices.append(Notice("shared_ids", message))
        columns[trial.id] = [f"{kind} {value}" for kind, values in zip(kinds, ids, strict=True) for value in values]
    for name in frames[0].columns.difference([*columns, trial.id]):  # those that may show a second arm in the trial
        columns[name], labels[name] = frames[0][name].reset_index(drop=True), parts[0].labels.get(name, {})
    index = [f"{kind} {row}" for kind, frame in zip(kinds, frames, strict=True) for row in frame.index]
    return pd.DataFrame(columns).set_axis(index), labels


def _holds_numbers(part: pd.Series) -> bool:
    return part.dtype.kind in "biuf" and bool(part.notna().any())


def _notice_codes(pairs: list[tuple[pd.Series, Labels]], ledger: Ledger) -> None:
    message = (
        f"{pairs[0][0].name!r} has value labels in one file and bare numbers in the other, so they are joined on the "
        "numbers. Check that both files code it alike."
    )
    ledger.notices.append(Notice("joined_on_codes", message))


def _join(pairs: list[tuple[pd.Series, Labels]], ledger: Ledger) -> tuple[pd.Series, Labels]:
    """Stack a covariate of two files, which may hold one category as codes, labelled codes or text."""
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
            if all(map(str.isdecimal, texts)):
                part, coded = pd.to_numeric(part.astype(object)), coded or any(map(ZERO_PADDED.fullmatch, texts))
        converted.append(part.astype(float) if part.dtype.kind in "biuf" else part.astype(object))
    joined = pd.concat(converted, ignore_index=True)
    return (joined.astype("category"), {}) if coded else (joined, {**pairs[1][1], **pairs[0][1]})


def _join_measured(pairs: list[tuple[pd.Series, Labels]], ledger: Ledger) -> tuple[pd.Series, Labels]:
    """Stack an outcome of two files. Where both label it, or one has the other's labels as text, labels decide."""
    pairs = [by_meaning(part.astype(object), names) for part, names in pairs]
    first = next((i for i, (part, names) in enumerate(pairs) if fully_labelled(part, names)), None)
    if first is not None:
        codes, (part, names) = {fold(label): code for code, label in pairs[first][1].items()}, pairs[1 - first]
        meanings = {value: fold(names.get(value, value)) for value in part.dropna().unique()}
        if not names and not any(isinstance(value, str) for value in meanings):
            _notice_codes(pairs, ledger)
        elif any(codes.get(meaning, value) != value for value, meaning in meanings.items()):
            if unknown := [names.get(value, value) for value, meaning in meanings.items() if meaning not in codes]:
                raise ValueError(
                    f"The two files code {part.name!r} differently, and only one has {few(unknown)}. Give it one "
                    "coding."
                )
            if names:
                message = f"The two files code {part.name!r} differently. They are joined on its labels."
                ledger.notices.append(Notice("recoded", message))
            pairs[1 - first] = part.map({value: codes[meaning] for value, meaning in meanings.items()}), {}
    joined = pd.concat([part.astype(object) for part, _ in pairs], ignore_index=True)
    return joined, {**pairs[1][1], **pairs[0][1]}
