"""The subgroups of a report: how covariates are cut, each group's effect, and whether the effects differ."""

from collections.abc import Mapping
from decimal import ROUND_CEILING, Context
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd

from ...cohort import Cohort, Patients
from ...cohort.gaps import MISSING_LEVEL
from ...common.checks import Array, few
from ...common.labels import in_full, normalise_name
from ...common.notices import Notice
from ...estimation.endpoints import endpoint_of
from ...estimation.scores.scored import Scored
from ...plots.subgroups import forest_plot
from ..drawn import DrawnTable
from .projection import check_groups, project

MOST_GROUPS = 30
_FEW_VALUES = 4  # up to which each value of a number is a group
_NUMBERS = ["coef", "se", "lower", "upper", "pval"]

Subgroups = dict[str, dict[str, Array]]


def _written(value: float) -> str:
    """Return a cut point as it stands in a subgroup's name."""
    return f"{value:.10g}"


def _roundest(cut: float, values: Array) -> float:
    """Return the cut with the fewest digits, from three up, that splits some values as this one does."""
    above = values[values > cut].min(initial=np.inf)
    for digits in range(3, 11):
        rounded = float(Context(digits, ROUND_CEILING).create_decimal(repr(float(cut))))
        if rounded < above:
            return rounded
    return cut


def _cut(values: Array, given: Array, treated: Array, cuts: list[float]) -> dict[str, Array]:
    """Return a number's groups: between the `cuts`, or else by value, or at the trial's median of those `given`."""
    seen, of_trial = np.unique(given[np.isfinite(given)]), given[treated & np.isfinite(given)]
    if not cuts and (len(seen) <= _FEW_VALUES or not len(of_trial)):
        return {_written(value): values == value for value in seen[:_FEW_VALUES]}
    if not cuts:  # where more than half are at the top, the cut goes just below them
        median, lower = np.quantile(of_trial, 0.5, method="lower"), seen[seen < of_trial.max()]
        cuts = [_roundest(median if median < of_trial.max() or not len(lower) else lower[-1], values)]
    groups = {f"up to {_written(cuts[0])}": values <= cuts[0]}
    for low, high in pairwise(cuts):
        groups[f"over {_written(low)}, up to {_written(high)}"] = (low < values) & (values <= high)
    return groups | {f"over {_written(cuts[-1])}": values > cuts[-1]}


def find_groups(data: Cohort, wanted: Mapping[str, list[float]], patients: Patients | None = None) -> Subgroups:
    """Return who is in each group of each covariate, a row for each of the `patients`' completed tables, or one row.

    Every patient is in one group.
    """
    subgroups: Subgroups = {}
    for given, cuts in wanted.items():
        data.patients.groups.controls.need_rows("An analysis of subgroups")
        if normalise_name(given) not in map(normalise_name, data.covariates):
            raise ValueError(
                f"subgroups names {given!r}, which must be among the covariates, so that the arms are comparable "
                f"within its groups. They are {few(data.covariates, 20)}."
            )
        name = data.patients.covariates.named(given)
        column = data.table[name]
        gap = (patients or data.patients).covariates.gaps.get(name)
        draws = None if gap is None else gap.draws
        if name in subgroups:
            raise ValueError(f"subgroups names {name!r} twice.")
        if isinstance(column.dtype, pd.CategoricalDtype):
            if cuts:
                raise ValueError(f"{name!r} is a category, so its subgroups are its levels, and it takes no cuts.")
            values, levels = column.cat.codes.to_numpy()[None] if draws is None else draws, column.cat.categories
            groups = {level: values == levels.get_loc(level) for level in data.patients.covariates.levels[name]}
            subgroups[name] = {level: members for level, members in groups.items() if members.any()}
        else:
            values = column.to_numpy()[None] if draws is None else draws
            subgroups[name] = _cut(values, column.to_numpy(), data.patients.groups.treated, sorted(set(cuts)))
        subgroups[name] |= {MISSING_LEVEL: np.isnan(values)} if np.isnan(values).any() else {}
        if len(subgroups[name]) > MOST_GROUPS:
            raise ValueError(f"{name!r} gives {len(subgroups[name]):,} subgroups; the limit is {MOST_GROUPS}.")
    return subgroups


def group_size(members: Array, rows: Array) -> int:
    """Return how many of some `rows` are in a group, on average over completed tables."""
    return round(np.sum(rows & members) / len(members))


def _rows(
    scored: Scored, name: str, groups: dict[str, Array], level: float, null: float
) -> tuple[object, list[Notice]]:
    """Return the effects in the `groups` of the covariate `name`, and notices of the groups that are too small."""
    counts = {
        arm: [group_size(members, rows) for members in groups.values()]
        for arm, rows in scored.fit.patients.groups.items()
    }
    survival = scored.fit.patients.outcome.survival
    if survival is not None:
        for arm, rows in scored.fit.patients.groups.items():
            counts[f"{arm}_events"] = [group_size(members, rows & survival.event) for members in groups.values()]
    table = pd.DataFrame({"covariate": name, "group": list(groups), **counts})
    table[[*_NUMBERS, "interaction_pval"]] = np.nan
    indicators, usable, notices = np.stack(list(groups.values()), axis=-1).astype(float), [], []
    for i, group in enumerate(groups):
        try:
            notices += check_groups(indicators[..., [i]], [f"{name}: {group}"], scored)
            usable.append(i)
        except ValueError as error:
            notices.append(Notice("small_group", str(error)))
    if usable:
        projection = project(scored, indicators[..., usable], True)
        table.loc[usable, _NUMBERS] = projection.estimates().to_frame(level, null)[_NUMBERS].to_numpy()
        table["interaction_pval"] = projection.interaction_pval()
    return table, notices


def by_subgroup(
    scored: Scored, subgroups: Subgroups, level: float, null: float
) -> tuple[DrawnTable | None, list[Notice]]:
    """Return one row a group, and a notice for each that is too small for an effect or for a sound interval."""
    if not subgroups:
        return None, []
    tables, notices = zip(
        *(_rows(scored, name, groups, level, null) for name, groups in subgroups.items()), strict=True
    )
    overall = scored.effect().to_frame(level).iloc[0].to_dict()
    label = endpoint_of(scored.fit.patients).words.effect_axis
    table = DrawnTable(pd.concat(tables, ignore_index=True))
    shown = pd.DataFrame(table).assign(covariate=table["covariate"].map(scored.fit.patients.names.label))
    shown["group"] = [in_full(row.group, subgroups[row.covariate]) for row in table.itertuples()]
    table.figure = partial(forest_plot, shown, overall, level, null, label)
    return table, [notice for each in notices for notice in each]
