"""What a report says of its further outcomes, its negative controls, and its benchmarks for hidden bias."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from ..common.notices import Notice, gravest_first
from ..common.runtime import derive_seed
from ..estimation.endpoints import endpoint_of
from ..estimation.inference.joint import adjusted
from ..plots.benchmarks import benchmark_plot
from .benchmarks import benchmark_table, from_negative_control
from .drawn import DrawnTable, drawn
from .effects import effects_of
from .others import OtherOutcome, against_external, correlation, negative_control_notices
from .run import Request, Run
from .sensitivity.wording import after_multiplicity, tipping_shift


def _reaches_the_report(notice: Notice) -> bool:
    return notice.level == "warning" or notice.reason is not None or notice.code == "other_outcome"


def _pass_on(run: Run, other: OtherOutcome, notices: list[Any]) -> None:
    """Give the report an outcome's own warnings, accepted findings and changed settings, under its name."""
    heard = {each.message for each in run.notices}
    own = (each for each in notices if _reaches_the_report(each) and each.message not in heard)
    run.notices.extend(replace(each, message=f"For {other.name}: {each.message}") for each in own)


def _described(data: Any) -> dict[str, Any]:
    words = endpoint_of(data.patients).words
    counts = data.patients.counts().to_dict("index")
    return {"measure": words["effect_title"], "unit": words["unit"], "horizon": words.get("horizon"), "counts": counts}


def _outcome(run: Run, other: OtherOutcome) -> dict[str, Any]:
    benchmark = [name for name in run.request.benchmark if name in other.data.patients.columns]
    request = replace(run.request, null=other.null, benchmark=benchmark)
    own = Run(other.data, other.scored, request, run.config, list(other.notices))
    effects, tipping = effects_of(own), own.tipping
    own.notices.extend(own.checks.notices)
    _pass_on(run, other, own.notices)
    return (
        effects["primary"].numbers
        | _described(other.data)
        | {name: effect.to_dict() for name, effect in effects.items()}
        | {"null_value": other.null, "conclusion": tipping.conclusion, "tipping_points": tipping.to_frame()}
        | {
            "bias_benchmarks": benchmark_table(
                own.benchmarks, tipping_shift(tipping.points, effects["primary"].numbers, other.null), None
            )
        }
        | {"extrapolated": own.checks.extrapolated, "notices": list(map(asdict, gravest_first(own.notices)))}
    )


def outcomes_of(run: Run) -> dict[str, dict[str, Any]]:
    """Return each outcome's results, the primary one's first, with its p-value adjusted for multiplicity."""
    request, name = run.request, run.data.patients.names.outcome or run.data.outcome
    first = dict(run.primary.effect().to_frame(request.level, request.null).iloc[0]) | _described(run.data)
    name += " (primary)" * (name in request.outcomes)
    found = {name: first | {"null_value": request.null}} | {each.name: _outcome(run, each) for each in run.outcomes}
    pvals = np.nan_to_num([row["pval"] for row in found.values()], nan=1.0)
    joint = correlation(run.primary, run.outcomes) if request.multiplicity == "romano-wolf" else np.eye(len(found))
    for row, better in zip(found.values(), request.better, strict=True):
        benefit = None if better is None else bool((row["coef"] > row["null_value"]) == (better == "higher"))
        row |= {"better": better, "benefit": benefit}
    benefits = np.array([bool(row["benefit"]) for row in found.values()])
    adjusted_pvals = adjusted(pvals, request.multiplicity, joint, derive_seed(run.seed, "joint"), benefits)
    tested = True
    for row, pval in zip(found.values(), adjusted_pvals, strict=True):
        row |= {"adjusted_pval": pval, "significant": bool(pval < 1 - request.level), "tested": tested}
        tested = request.multiplicity != "hierarchical" or bool(row["significant"] and row["benefit"])
    conclusions = [run.tipping.conclusion, *(row["conclusion"] for row in list(found.values())[1:])]
    for row, conclusion in zip(found.values(), conclusions, strict=True):
        row["conclusion"] = after_multiplicity(str(conclusion), row)
    run.notices.extend(notice_directions(request))
    return found


def notice_directions(request: Request) -> list[Notice]:
    """Say so if a hierarchy cannot go on past an outcome, because nothing says which way that is better."""
    if request.multiplicity != "hierarchical" or None not in request.better[:-1]:
        return []
    place = request.better.index(None)
    message = (
        f"No outcome after {request.outcomes[place - 1] if place else 'the primary one'} can be tested, since nothing "
        "says which of its directions is a benefit. In the config, set better to higher or lower."
    )
    return [Notice("no_direction", message)]


def negative_controls_of(run: Run) -> dict[str, dict[str, Any]]:
    found = {}
    for each in run.negative_controls:
        scored = against_external(each.scored)
        _pass_on(run, each, [notice for notice in each.notices if notice.reason])
        run.notices.extend(negative_control_notices(each.name, scored, run.request.level))
        shift = from_negative_control(each.name, scored, run.primary, each.same_scale).shift
        found[each.name] = dict(scored.effect().to_frame(run.request.level).iloc[0]) | _described(each.data)
        found[each.name] |= {"shift": shift, "same_scale": each.same_scale}
        found[each.name] |= {
            "reliable": bool(scored.weights()["reliable"].all()),
            "notices": list(map(asdict, each.notices)),
        }
    return found


def bias_benchmarks_of(run: Run) -> DrawnTable:
    result, selection = run.primary.effect().to_frame(run.request.level).iloc[0], None
    ends = run.by_shift.query("parameter == 'gamma_s' and benchmark and reliable")
    if len(ends):
        shifts = ends["coef"] - result["coef"]
        towards = shifts[shifts * (result["coef"] - run.request.null) <= 0]  # the end that works against the result
        name = run.calibration.summary.loc["gamma_s", "benchmark"]
        title = f"Worst case: selection on the outcome itself, as on {run.fit.patients.names.quoted(name)}"
        if len(towards):
            selection = {"kind": "selection on the outcome", "of": name, "title": title, "shift": towards.iloc[0]}
    table = benchmark_table(run.benchmarks, tipping_shift(run.tipping.points, result, run.request.null), selection)
    return drawn(table, benchmark_plot, endpoint_of(run.fit.patients).words["in_unit"])
