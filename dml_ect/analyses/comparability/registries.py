"""Each registry's own estimate, the estimate without it, and whether they agree."""

from typing import Any

import numpy as np
import pandas as pd

from ...cohort.outcome import Outcome
from ...common.checks import Array
from ...common.notices import Notice
from ...common.numbers import number, p_value
from ...estimation.crossfit import Fit, among
from ...estimation.endpoints import endpoint_of
from ...estimation.fitting import against_external, estimate_effect
from ...estimation.inference.estimates import Estimates
from ...estimation.inference.joint import wald_pval
from ...estimation.inference.target import Target, standard_errors
from ...estimation.scores.borrowing import under_rule
from ...estimation.scores.joining import scatter
from ...estimation.scores.scored import Scored
from ...plots.subgroups import estimates_plot
from ..drawn import DrawnTable, drawn


def with_controls(scored: Scored, controls: Array) -> tuple[Scored, Array]:
    """Return the analysis with only some of the external controls, and who is in it."""
    fit = scored.fit
    rows, cache = controls | ~fit.patients.groups["control"], fit.cache
    key = f"among {np.packbits(rows).tobytes().hex()}"
    if key not in cache:
        cache[key] = under_rule(among(fit, rows), fit.plan.borrowing)
    return estimate_effect(cache[key], scored.score), rows


def differences(fit: Fit, alone: list[tuple[Scored, Array]]) -> tuple[Estimates, Array]:
    """Return each registry's estimate less the first's, with no concurrent controls, and their influences by split."""
    terms = np.array([scatter(against_external(scored).effect_terms, rows) for scored, rows in alone])
    target, gaps = Target.of(fit), terms[1:] - terms[0]
    coef, influence = target.mean(gaps), fit.patients.units.totals(target.influence(gaps))
    estimates = fit.pooling.estimates(coef, standard_errors(influence), as_given=True)
    return estimates, fit.pooling.influence(coef, influence[:, :: fit.pooling.per_split])


def each_alone(scored: Scored) -> dict[str, tuple[Scored, Array]]:
    """Return, by registry, the analysis refitted against its controls alone, and which patients are in it."""
    registries = scored.fit.patients.groups.registries
    if not registries:
        raise ValueError(
            "by_registry() needs several registries: name their column as registry_col, or list the controls."
        )
    by_name = {}
    for name, members in registries.items():
        try:
            by_name[name] = with_controls(scored, members)
        except ValueError as error:
            raise ValueError(f"The registry {name!r} cannot be analysed alone. {error}") from error
    return by_name


def median_follow_up(outcome: Outcome, rows: Array) -> float:
    """Return the median follow-up of some `rows` by the reverse Kaplan-Meier curve, if the `outcome` is a time."""
    return np.nan if outcome.survival is None else outcome.survival.take(rows).median_follow_up()


def by_registry(scored: Scored, level: float, null: float) -> DrawnTable:
    """Return the effect against each registry alone, a row each, with a test of whether the registries agree."""
    fit, alone, rows = scored.fit, each_alone(scored), {}
    for name, (own, _) in alone.items():
        members, external = fit.patients.groups.registries[name], against_external(own)
        without = with_controls(scored, fit.patients.groups["control"] & ~members)[0].effect().to_frame(level).iloc[0]
        row: dict[str, Any] = dict(own.effect().to_frame(level, null).iloc[0])
        row |= without.drop("pval").add_prefix("without_").to_dict()
        row |= {"external_coef": external.effect().coef[0], "patients": int(members.sum())}
        row |= {
            "completers": int(np.sum(members & fit.patients.outcome.completed)),
            "follow_up": median_follow_up(fit.patients.outcome, members),
        }
        row |= {"ess": own.fit.sizes["external"], "extrapolated": external.extrapolation.share}
        rows[name] = row | {"reliable": own.is_reliable}
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("registry")
    table["agreement_pval"] = wald_pval(*differences(fit, list(alone.values())), np.eye(len(alone) - 1))
    whole = scored.effect().to_frame(level).assign(title="All the registries")
    label = endpoint_of(fit.patients).words.effect_axis
    drawn_table = drawn(pd.concat([whole, table.assign(title=table.index)]), estimates_plot, level, null, label)
    result = DrawnTable(table)
    result.figure = drawn_table.figure
    return result


def registry_notices(table: pd.DataFrame, level: float) -> list[Notice]:
    """Return a warning if the registries in a `table` of effects disagree by more than chance allows at `level`."""
    pval = table["agreement_pval"].iloc[0]
    if not pval < 1 - level:
        return []
    low, high = table["external_coef"].idxmin(), table["external_coef"].idxmax()
    message = (
        f"The registries disagree (p {p_value(pval)}): the effect is {number(table['external_coef'][low])} against "
        f"{low} and {number(table['external_coef'][high])} against {high}. At least one is not comparable with the "
        "trial."
    )
    return [Notice("registries_disagree", message, "warning")]
