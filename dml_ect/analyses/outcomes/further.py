"""The further outcomes and the negative controls of a report, with the allowance for their number."""

from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd

from ...cohort.patients import Patients
from ...common.notices import Notice, gravest_first
from ...common.runtime import derive_seed
from ...estimation.endpoints import endpoint_of
from ...estimation.fitting import against_external
from ...estimation.inference.estimates import Estimate, Numbers
from ...estimation.inference.joint import Better, adjusted
from ..effect.estimates import effects_of
from ..hidden_bias.benchmarks import benchmark_table, from_negative_control
from ..run import Request, Run
from ..sensitivity.wording import after_multiplicity, tipping_shift
from .other_outcome import OtherOutcome, correlation, negative_control_notices


class Described(Numbers):
    """An outcome's primary estimate, with its `measure`, its `unit`, any `horizon`, and each group's `counts`."""

    measure: str
    unit: str | None
    horizon: str | None
    counts: dict[str, dict[str, int]]


class OutcomeResult(Described, total=False):
    """One entry of `Results.outcomes`. A further outcome also has each score's effect, under that score's name.

    It is `significant` by its `adjusted_pval`, and a `benefit` if it lies on the `better` side of its `null_value`.
    """

    j2r: Numbers
    null_value: float
    conclusion: str
    tipping_points: pd.DataFrame
    bias_benchmarks: pd.DataFrame
    extrapolated: float
    notices: list[dict[str, str | None]]
    better: Better | None
    benefit: bool | None
    adjusted_pval: float
    significant: bool
    tested: bool


class NegativeControl(Described):
    """One entry of `Results.negative_controls`. `shift` is its effect on the primary outcome's scale."""

    shift: float
    same_scale: bool
    reliable: bool
    notices: list[dict[str, str | None]]


def _pass_on(run: Run, other: OtherOutcome, notices: list[Notice]) -> None:
    """Give the `run` an `other` outcome's own warnings, accepted findings and changed settings, under its name."""
    heard = {each.message for each in run.notices}
    for notice in notices:
        is_wanted = notice.level == "warning" or notice.reason is not None or notice.code == "other_outcome"
        if is_wanted and notice.message not in heard:
            run.notices.append(notice.prefixed(f"For {other.name}: "))


def _described(effect: Estimate, patients: Patients) -> Described:
    """Return an `effect` with its measure, unit, horizon and counts of patients."""
    words = endpoint_of(patients).words
    return {
        **effect.numbers,
        "measure": words.effect_title,
        "unit": words.unit,
        "horizon": words.horizon or None,
        "counts": patients.counts().to_dict("index"),
    }


def _further_outcome(run: Run, other: OtherOutcome) -> OutcomeResult:
    """Analyse an `other` outcome as the `run` analyses its own, as far as the tipping points."""
    benchmark = [name for name in run.request.benchmark if name in other.data.patients.covariates.columns]
    request = replace(run.request, null=other.null, benchmark=benchmark)
    own = Run(other.data, other.scored, request, run.config, list(other.notices))
    effects, tipping = effects_of(own), own.tipping
    own.notices.extend(own.checks.notices)
    _pass_on(run, other, own.notices)
    shift = tipping_shift(tipping.points, effects["primary"], other.null)
    by_score = cast(OutcomeResult, {name: effect.stored() for name, effect in effects.items()})
    return {
        **_described(effects["primary"], other.data.patients),
        **by_score,
        "null_value": other.null,
        "conclusion": tipping.conclusion,
        "tipping_points": tipping.to_frame(),
        "bias_benchmarks": benchmark_table(own.benchmarks, shift, None),
        "extrapolated": own.checks.extrapolated,
        "notices": [each.stored() for each in gravest_first(own.notices)],
    }


def outcomes_of(run: Run) -> dict[str, OutcomeResult]:
    """Return each outcome's results, the primary one's first, with its p-value adjusted for multiplicity."""
    request, name = run.request, run.data.patients.names.outcome or run.data.outcome
    if name in request.outcomes:
        name += " (primary)"
    primary = _described(run.primary.numbers(request.level, request.null), run.data.patients)
    outcomes: dict[str, OutcomeResult] = {name: {**primary, "null_value": request.null}}
    outcomes |= {each.name: _further_outcome(run, each) for each in run.outcomes}
    rows = list(outcomes.values())
    for row, better in zip(rows, request.better, strict=True):
        row["better"] = better
        row["benefit"] = None if better is None else bool((row["coef"] > row["null_value"]) == (better == "higher"))

    pvals, benefits = (
        np.nan_to_num([row["pval"] for row in rows], nan=1.0),
        np.array([bool(row["benefit"]) for row in rows]),
    )
    joint = correlation(run.primary, run.outcomes) if request.multiplicity == "romano-wolf" else np.eye(len(rows))
    adjusted_pvals = adjusted(pvals, request.multiplicity, joint, derive_seed(run.seed, "joint"), benefits)
    tested = True
    for row, pval in zip(rows, adjusted_pvals, strict=True):
        row["adjusted_pval"], row["significant"], row["tested"] = pval, bool(pval < 1 - request.level), tested
        row["conclusion"] = after_multiplicity(row.get("conclusion") or run.tipping.conclusion, row)
        tested = request.multiplicity != "hierarchical" or bool(row["significant"] and row["benefit"])
    run.notices.extend(notice_directions(request))
    return outcomes


def notice_directions(request: Request) -> list[Notice]:
    """Say so if a hierarchy cannot go on past an outcome, because nothing says which way that is better."""
    if request.multiplicity != "hierarchical" or None not in request.better[:-1]:
        return []
    place = request.better.index(None)
    finding = (
        f"No outcome after {request.outcomes[place - 1] if place else 'the primary one'} can be tested, since nothing "
        "says which of its directions is a benefit."
    )
    return [Notice("no_direction", finding, advice="In the config, set better to higher or lower.")]


def negative_controls_of(run: Run) -> dict[str, NegativeControl]:
    """Return each negative control's difference between the trial and the external controls."""
    controls: dict[str, NegativeControl] = {}
    for each in run.negative_controls:
        scored = against_external(each.scored)
        _pass_on(run, each, [notice for notice in each.notices if notice.reason])
        run.notices.extend(negative_control_notices(each.name, scored, run.request.level))
        controls[each.name] = {
            **_described(scored.numbers(run.request.level), each.data.patients),
            "shift": from_negative_control(each.name, scored, run.primary, each.same_scale).shift,
            "same_scale": each.same_scale,
            "reliable": scored.is_reliable,
            "notices": [notice.stored() for notice in each.notices],
        }
    return controls
