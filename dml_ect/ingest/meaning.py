"""Whether the sources hold the same thing. Once the rows are chosen, each difference is converted or refused."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

from ..common.checks import few
from ..common.labels import (
    MISSING_WORDS,
    display,
    fully_labelled,
    label_key,
    names_endpoint,
    normalise_name,
    sex_of,
    spelling,
)
from ..common.notices import Finding, Notice
from .conventions import count_ages_alike, notice_percent_changes
from .rows import Chosen
from .table import Table
from .units import check_one_time_unit, convert_columns, convert_times
from .visit_names import align_visits

_STANDARD_ENDPOINTS = {"os", "pfs", "dfs", "efs", "rfs", "dss", "ttp", "ttf", "dor"}
_MOST_CATEGORIES = 30


@dataclass(frozen=True)
class Meaning:
    """What the sources agree on: the unit of time, and the columns whose units they all give."""

    time_unit: str | None
    known_units: list[str]


def compare_sources(sources: Sequence[Chosen], blind: bool) -> Meaning:
    """Bring the trial, and any controls in files of their own, to one meaning, and return what they agree on.

    A `blind` reading does not look at the outcome's values.
    """
    trial, known = sources[0].source, dict[str, bool]()
    outcome, covariates, time_unit = trial.outcome, list(trial.covariates), trial.time_unit
    pairs = [[sources[0], controls] for controls in sources[1:]]
    for pair in pairs or [list(sources)]:
        align_visits(pair, outcome)
        _compare_endpoints(pair, [outcome, *covariates])
        if trial.status is not None:
            time_unit, agreed = convert_times(pair, outcome, time_unit, blind)
            known[outcome] = agreed and known.get(outcome, True)
    if trial.status is None:
        wide = [name for each in sources if each.source.visit is None for name in each.source.earlier]
        known[outcome] = convert_columns(sources, list(dict.fromkeys([outcome, *wide])), outcome, blind)
    elif time_unit is None and len(pairs) > 1:
        check_one_time_unit(sources, outcome)
    varying = [name for each in sources for key, columns in each.source.varying.items() for name in columns or [key]]
    for name in dict.fromkeys([*covariates, *filter(None, varying)]):
        known[name] = convert_columns(sources, [name], None, blind and name not in covariates)
        count_ages_alike(sources, name)
    sources[0].records.ledger.notices += notice_percent_changes(sources, blind)
    for pair in pairs:
        for name in covariates:
            _compare_categories(pair, name)
        if (
            trial.reason is not None
            and pair[1].source.reason is None
            and all(each.holder(trial.reason) for each in pair)
        ):
            _respell_categories([each.holder(trial.reason) for each in pair], trial.reason, "info")
    return Meaning(time_unit, [name for name, agreed in known.items() if agreed])


def harmonise(sources: Sequence[Chosen], name: str) -> bool:
    """Bring one baseline column to the trial's unit and spelling, and tell whether every source gave its unit."""
    known = convert_columns(sources, [name], None, False)
    count_ages_alike(sources, name)
    tables = [table for each in sources if (table := each.holder(name)) is not None]
    for other in tables[1:]:
        if all(table.column(name).nunique() <= _MOST_CATEGORIES for table in (tables[0], other)):
            _respell_categories([tables[0], other], name, "note")
    return known


def _endpoints(chosen: Chosen, used: list[str]) -> dict[str, Any]:
    """Return the one endpoint that a source's records hold, under each column that names it."""
    records = chosen.records
    endpoints: dict[str, Any] = {}
    columns = records.find(lambda name: names_endpoint(name) and normalise_name(name) not in map(normalise_name, used))
    twice = records.id is not None and records.ids()[chosen.used(records)].duplicated().any()
    for column in sorted(columns, key=lambda name: not normalise_name(name).endswith("cd")):
        labels, values = records.labels_of(column), records.column(column)[chosen.used(records)].dropna().unique()
        held = list({spelling(labels.get(value, value)): labels.get(value, value) for value in values}.values())
        if (
            len(held) > 1 and normalise_name(column) == "endpoint" and not twice
        ):  # it may say how each patient's follow-up ended
            continue
        if (
            len(held) > 1
            and not twice
            and (chosen.source.own_filters or any(map(chosen.source.records.filters, columns)))
        ):
            message = f"{records.name}: the endpoints {few(held)} in {column!r} are analysed as one."
            finding = Finding.of("endpoints", message, column, advice="Filter on it, to keep one.")
            records.ledger.notices.append(Notice("endpoints", message, "info") if endpoints else finding)
            break
        if len(held) > 1:
            raise ValueError(
                f"{records.name} has {'the same patient more than once, for ' if twice else ''}several endpoints: "
                f"{few(map(display, held))}. Filter on {column!r}, with the key filter."
            )
        endpoints |= {"code" if normalise_name(column).endswith("cd") else "name": (column, held[0])} if held else {}
    return endpoints


def _endpoint_key(name: Hashable) -> Hashable:
    """Return an endpoint's name without its unit. That of a standard one is its initials, as OS is."""
    bare = re.sub(r"\(.*\)\s*$", "", normalise_name(display(name))).strip()
    initials = "".join(word[0] for word in re.findall(r"\w+", bare))
    return (
        initials if initials in _STANDARD_ENDPOINTS and re.search("survival|^time|^duration", bare) else spelling(bare)
    )


def _compare_endpoints(sources: Sequence[Chosen], used: list[str]) -> None:
    """Record a finding if the sources' rows name different endpoints."""
    trial, *others = (_endpoints(each, used) for each in sources)
    shared = [(trial[kind], controls[kind]) for controls in others for kind in trial if kind in controls]
    # One file may have only a code, and the other only a name.
    pairs = [pair for controls in others for pair in product(trial.values(), controls.values())]
    shared = shared or [pair for pair in pairs if all(_endpoint_key(name) in _STANDARD_ENDPOINTS for _, name in pair)]
    bare = [[_endpoint_key(value) for _, value in pair] for pair in shared]
    differing = [pair for pair, (one, other) in zip(shared, bare, strict=True) if one != other]
    if not differing:
        return
    ((column, one), (theirs, other)), controls = differing[0], sources[1]
    finding = f"{column!r} is {one!r} in {sources[0].records.name}, but {other!r} in {controls.records.name}."
    if len(differing) == len(shared) and not any(
        map(controls.source.records.filters, controls.records.find(names_endpoint))
    ):
        raise ValueError(
            f"The sources hold different endpoints: {finding} If the two are the same, say so under controls, with "
            f"`filter: {{{theirs}: {other}}}`."
        )
    message, notices = f"{finding} They are compared as one endpoint.", controls.records.ledger.notices
    if {_endpoint_key(one), _endpoint_key(other)} <= _STANDARD_ENDPOINTS:
        notices.append(Finding.of("endpoints", message, column, advice="Filter on the same one in both."))
    else:
        notices.append(Notice("endpoints", message))


def _categories(table: Table, name: str) -> dict[Hashable, object]:
    """Return a column's values as people read them, under the keys by which they are stacked."""
    column, labels = table.column(name), table.labels_of(name)
    shown = (
        [labels[value] if fully_labelled(column, labels) else value for value in column.dropna().unique()]
        if labels
        else column.dropna().unique()
    )
    return {label_key(value): value for value in shown if normalise_name(value) not in MISSING_WORDS}


def _respell_categories(tables: Sequence[Any], name: str, level: Any) -> None:
    """Give the controls' categories the trial's spelling, where they differ in nothing else.

    `name` is the column's.
    """
    trial, controls = (_categories(table, name) for table in tables)
    sexes = all(set(map(sex_of, each.values())) >= {"male", "female"} for each in (trial, controls))
    sexes |= normalise_name(name) in ("sex", "gender")

    def key(value: object) -> Hashable:
        return sex_of(value) or spelling(value) if sexes else spelling(value)

    keys = {key(value): value for value in trial.values()}
    same = {
        value: keys[key(value)] for spelling, value in controls.items() if spelling not in trial and key(value) in keys
    }
    if same:
        tables[1].recode(name, same)
        changes = ", ".join(f"{display(old)!r} as {display(new)!r}" for old, new in same.items())
        message = f"{tables[1].name}: {name!r} is read with {changes}, as the trial spells it."
        tables[1].ledger.notices.append(Notice("categories", message, level))


def _compare_categories(sources: Sequence[Chosen], name: str) -> None:
    """Compare the levels of the category `name` between the `sources`, and refuse levels that cannot be joined."""
    tables = [table for each in sources if (table := each.holder(name)) is not None]
    if len(tables) < 2 or any(table.column(name).nunique() > _MOST_CATEGORIES for table in tables):
        return
    held = [_categories(table, name) for table in tables]
    words = [sum(isinstance(key, str) for key in each) > len(each) / 2 for each in held]
    # Labelled codes beside bare numbers are joined on the codes.
    if not (all(held) and any(words)) or (not all(words) and tables[words.index(True)].labels_of(name)):
        return
    _respell_categories(tables, name, "note")
    held = [_categories(table, name) for table in tables]
    listed = [
        f"{few(map(display, each.values()), 8)} in {table.name}" for each, table in zip(held, tables, strict=True)
    ]
    if not set(held[0]) & set(held[1]):
        raise ValueError(
            f"The sources share no category of {name!r}: it is {listed[0]}, but {listed[1]}. Give them one coding with "
            "recode, or leave that covariate out."
        )
    answers = [set(map(spelling, each.values())) for each in held]
    for place, table in enumerate(tables):
        if answers[place] == {1} and answers[1 - place] == {0, 1} and table.column(name).isna().any():
            raise ValueError(
                f"{name!r} is {listed[place]} or else empty, but {listed[1 - place]}. If empty means no, say so with "
                f"`recode: {{{name}: {{null: N}}}}`; if it means unknown, leave that covariate out."
            )
