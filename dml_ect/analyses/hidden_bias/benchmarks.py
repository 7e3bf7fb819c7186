"""What the data say about the size of hidden bias. Each benchmark is a shift of the estimate."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...common.labels import capital
from ...estimation.endpoints import endpoint_of
from ...estimation.scores.scored import Scored
from ..borrowing.drift import drift_shifts
from .leave_out import ALL, compared_on, leave_out


class Benchmark(NamedTuple):
    """A `shift` of the estimate, with its `kind`, what it is `of`, and the `phrase` for that in a sentence."""

    kind: str
    of: str
    phrase: str
    shift: float


def from_the_fit(primary: Scored, group: Sequence[str] = ()) -> list[Benchmark]:
    """Return the benchmarks: each covariate left out, a stated `group` of covariates, all of them, and any drift."""
    patients = primary.fit.patients
    quoted, compared = patients.names.quoted, compared_on(patients)
    stated = [name for name in group if name in compared]
    left_out = {("covariate", name, f"leaving out {quoted(name)}"): [name] for name in compared}
    if 1 < len(stated) < len(compared):
        left_out["group", " + ".join(stated), f"leaving out {' and '.join(map(quoted, stated))}"] = stated
    if len(compared) > 1:
        left_out["all", ALL, "leaving out all the covariates"] = compared
    changes = leave_out(primary, {f"{kind} {of}": names for (kind, of, _), names in left_out.items()})["change"]
    benchmarks = [Benchmark(*described, change) for described, change in zip(left_out, changes, strict=True)]
    drift = "drift", "concurrent controls", "the drift from the concurrent controls"
    return benchmarks + [Benchmark(*drift, shift) for shift in drift_shifts(primary)]


def from_registries(by_registry: pd.DataFrame, weight: float) -> Benchmark:
    """Return the largest difference between two registries' estimates, times the external controls' `weight`."""
    effects = by_registry["external_coef"]
    pair = f"{effects.idxmax()} and {effects.idxmin()}"
    return Benchmark("registries", pair, f"the difference between {pair}", weight * np.ptp(effects))


def residual_sd(scored: Scored) -> float:
    """Return the spread of the external controls' outcomes, given the covariates."""
    return endpoint_of(scored.fit.patients).residual_sd(scored.fit.comparisons["external"], "ml_g0")[0]


def from_negative_control(name: str, control: Scored, primary: Scored, same_scale: bool) -> Benchmark:
    """Return a negative `control`'s effect, carried to the `primary` outcome's scale by the ratio of residual SDs.

    `name` is the negative control's. One that has the `same_scale` is taken as it stands.
    """
    factor = 1.0 if same_scale else residual_sd(primary) / (residual_sd(control) or np.nan)
    return Benchmark(
        "negative control", name, f"the negative control {name!r}", primary.weight * factor * control.effect().coef[0]
    )


def largest(benchmarks: Sequence[Benchmark]) -> Benchmark | None:
    """Return the largest of the `benchmarks` that is of one thing, as a hidden confounder would be.

    That of all the covariates together does not count.
    """
    single = [each for each in benchmarks if each.kind != "all" and np.isfinite(each.shift) and each.shift]
    return max(single, key=lambda each: abs(each.shift), default=None)


def benchmark_table(benchmarks: Sequence[Benchmark], tipping: float, selection: Benchmark | None) -> pd.DataFrame:
    """Return a row for the `tipping` point, the `benchmarks` by size, and last any of `selection` on the outcome."""
    listed = [Benchmark("tipping point", "significance", "tipping point", tipping)]
    listed += sorted(benchmarks, key=lambda each: (each.kind == "all", -abs(each.shift)))
    if selection is not None:
        listed.append(selection)
    rows = [(each.kind, each.of, capital(each.phrase), each.shift, abs(each.shift)) for each in listed]
    return pd.DataFrame(rows, columns=["kind", "of", "title", "shift", "size"])
