"""Further outcomes and negative controls, each with a fit of its own on the primary outcome's folds."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ...cohort import Cohort
from ...common.checks import Array
from ...common.notices import Notice
from ...common.numbers import estimate, interval, p_value, percent
from ...estimation.endpoints import endpoint_of
from ...estimation.fitting import estimate_effect
from ...estimation.inference.target import Target
from ...estimation.scores import PrimaryScore
from ...estimation.scores.scored import Scored


@dataclass(frozen=True)
class OtherOutcome:
    """An outcome's `data`, its patients' `places` among the primary outcome's (-1 for none), and its `scored` fit.

    `null` is the effect that is tested, and `same_scale` says that a negative control has the primary outcome's.
    `horizons` has the same outcome up to each further horizon.
    """

    name: str
    data: Cohort
    places: Array
    scored: Scored
    notices: list[Notice]
    null: float = 0.0
    same_scale: bool = False
    horizons: Sequence["OtherOutcome"] = ()


def negative_control_notices(name: str, scored: Scored, level: float) -> list[Notice]:
    """Return a warning if the negative control with this `name` differs significantly between the groups."""
    row, endpoint = scored.effect().to_frame(level).iloc[0], endpoint_of(scored.fit.patients)
    if not row["pval"] < 1 - level:
        return []
    message = (
        f"The negative control {name!r}, which treatment cannot have changed, differs between the trial and the "
        f"external controls after adjustment: {endpoint.written(estimate(row))} ({percent(level)} interval "
        f"{interval(row)}, p {p_value(row['pval'])}). That is a sign of bias, unless it is chance."
    )
    return [Notice("negative_control", message, "warning")]


def correlation(primary: Scored, others: Sequence[OtherOutcome]) -> Array:
    """Return the correlation matrix of the outcomes' estimates, from the patients and clusters that they share."""
    analyses, size = [primary, *(each.scored for each in others)], len(primary.fit.patients)
    # A patient whom the primary outcome lacks is taken to be in no other outcome, which is conservative.
    # So is each row that stands for a published patient.
    places = [
        np.pad(each.places, (0, len(each.scored.fit.patients) - len(each.places)), constant_values=-1)
        for each in others
    ]
    nodes, starts = [np.arange(size)], np.cumsum([size, *map(len, places)])
    nodes += [np.where(own < 0, start + np.arange(len(own)), own) for own, start in zip(places, starts, strict=False)]
    links = [np.zeros((2, 0), dtype=int)]
    for own, scored in zip(nodes, analyses, strict=True):
        clusters = scored.fit.patients.units.clusters
        if clusters is not None:
            order = np.argsort(clusters, kind="stable")
            links.append(np.array([own[order][:-1], own[order][1:]])[:, np.diff(clusters[order]) == 0])
    pairs = np.hstack(links)
    units = connected_components(coo_array((np.ones(pairs.shape[1]), tuple(pairs)), (starts[-1],) * 2), directed=False)[
        1
    ]
    influence = np.array(
        [
            np.bincount(units[own], Target.of(each.fit).influence(each.effect_terms).mean(axis=0), units.max() + 1)
            for own, each in zip(nodes, analyses, strict=True)
        ]
    )
    errors = np.maximum(np.linalg.norm(influence, axis=1), [each.effect().se[0] or np.inf for each in analyses])
    matrix = influence @ influence.T / np.outer(errors, errors)
    np.fill_diagonal(matrix, 1.0)
    return matrix


def by_horizon(primary: Scored, others: Sequence[OtherOutcome], level: float, null: float) -> pd.DataFrame:
    """Return the effect, and both arms' means, up to the `primary` horizon and to each of the `others`, in order."""
    rows = []
    for scored in (primary, *(estimate_effect(each.scored.fit, PrimaryScore()) for each in others)):
        means = scored.arm_means(level)["coef"].to_dict()
        rows.append(
            {"horizon": endpoint_of(scored.fit.patients).horizon, **means, **scored.numbers(level, null).numbers}
        )
    return pd.DataFrame(rows).sort_values("horizon", ignore_index=True)
