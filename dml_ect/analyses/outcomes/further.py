"""The further outcomes and the negative controls of a report, with the allowance for their number."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, cast

import numpy as np
import pandas as pd

from ...cohort.patients import Patients
from ...common.checks import as_list
from ...common.labels import normalise_name
from ...common.notices import Notice
from ...common.runtime import derive_seed
from ...estimation.endpoints import endpoint_of
from ...estimation.fitting import against_external
from ...estimation.inference.estimates import Estimate, Numbers
from ...estimation.inference.joint import Better, adjusted
from ..effect.follow_up import AllFollowUp, HazardRatio, Median
from ..hidden_bias.benchmarks import from_negative_control
from ..run import Request, Run
from ..sensitivity.wording import after_multiplicity
from .other_outcome import OtherOutcome, correlation, negative_control_notices

if TYPE_CHECKING:
    from ..results import Results

_OF_THE_WHOLE = ("format_version", "config", "seed", "date", "versions")


class Described(Numbers):
    """An outcome's primary estimate, with its `measure`, its `unit`, any `horizon`, and each group's `counts`."""

    measure: str
    unit: str | None
    horizon: str | None
    counts: dict[str, dict[str, int]]


class OutcomeResult(Described, total=False):
    """One entry of `Results.outcomes`.

    A further outcome also has every key that ``results.json`` has for the primary one.

    It is `significant` by its `adjusted_pval`, and a `benefit` if it lies on the `better` side of its `null_value`.
    """

    j2r: Numbers
    hazard_ratio: HazardRatio | None
    medians: dict[str, Median]
    null_value: float
    conclusion: str
    tipping_points: pd.DataFrame
    extrapolated: float
    notices: list[dict[str, str | None]]
    better: Better | None
    benefit: bool | None
    adjusted_pval: float
    significant: bool
    tested: bool


class Outcomes(dict[str, OutcomeResult]):
    """Each outcome's entry of ``results.json``, the primary one's first. `results` has the further ones in full."""

    results: dict[str, "Results"]

    def files(self) -> dict[str, str]:
        """Return the further outcomes' curves as files. Their names start with the outcome's place, from 2."""
        files: dict[str, str] = {}
        for place, results in enumerate(self.results.values(), 2):
            for curves in (results.survival, results.competing_events):
                files |= (
                    {} if curves is None else {f"outcome{place}_{name}": text for name, text in curves.files().items()}
                )
        return files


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


def _own_run(run: Run, other: OtherOutcome) -> Run:
    """Return the run in which an `other` outcome is the primary one, with those settings that suit it."""
    patients, entry = other.data.patients, run.config["outcomes"][other.name]
    known, endpoint = set(map(normalise_name, patients.covariates.columns)), endpoint_of(patients)
    landmarks = as_list(entry.get("landmarks"))
    if not landmarks and endpoint.horizon and endpoint.unit == endpoint_of(run.data.patients).unit:
        landmarks = [time for time in run.request.landmarks if time <= endpoint.horizon]
    gaps = set(map(normalise_name, patients.covariates.gaps))
    shifted = run.request.shift_imputed
    request = replace(
        run.request,
        null=other.null,
        axes={},  # they are in the primary outcome's units, as any stated bias is
        bias=(),
        landmarks=landmarks,
        horizons=tuple(as_list(entry.get("horizons"))),
        benchmark=[name for name in run.request.benchmark if normalise_name(name) in known],
        subgroups={name: cuts for name, cuts in run.request.subgroups.items() if normalise_name(name) in known},
        shift_imputed=shifted and {name: whose for name, whose in shifted.items() if normalise_name(name) in gaps},
        outcomes=(),
        negative_controls=(),
        sources=(),
        plan=None,
    )
    own = {"null_value": other.null, "landmarks": landmarks, "outcomes": {}, "negative_controls": {}, "bias": None}
    return Run(other.data, other.scored, request, run.config | own, list(other.notices), horizons=other.horizons)


def _over_follow_up(follow_up: AllFollowUp | None) -> OutcomeResult:
    """Return the hazard ratio and the medians of a time to event, and nothing for another outcome."""
    entry = {} if follow_up is None else {"hazard_ratio": follow_up.hazard_ratio, "medians": follow_up.medians}
    return cast(OutcomeResult, entry)


def _entry(other: OtherOutcome, results: "Results") -> OutcomeResult:
    """Return the entry of an `other` outcome, from its own `results`."""
    in_full = {key: value for key, value in results.to_dict().items() if key not in _OF_THE_WHOLE}
    return {
        **cast(OutcomeResult, in_full),
        **_described(results.effects["primary"], other.data.patients),
        **_over_follow_up(results.all_follow_up),
        "null_value": other.null,
        "tipping_points": results.sensitivity["tilting"].tipping.to_frame(),
        "extrapolated": results.diagnostics.extrapolated,
    }


def outcomes_of(run: Run, run_analyses: Callable[[Run], "Results"]) -> Outcomes:
    """Return each outcome's results, the primary one's first, with its p-value adjusted for multiplicity.

    `run_analyses` gives each further outcome all that the primary one gets.
    """
    request, name = run.request, run.data.patients.names.outcome or run.data.outcome
    if name in request.outcomes:
        name += " (primary)"
    primary = _described(run.primary.numbers(request.level, request.null), run.data.patients)
    outcomes = Outcomes({name: {**primary, **_over_follow_up(run.all_follow_up), "null_value": request.null}})
    outcomes.results = {}
    for other in run.outcomes:
        results = outcomes.results[other.name] = run_analyses(_own_run(run, other))
        outcomes[other.name] = _entry(other, results)
        _pass_on(run, other, results.notices)
    rows = list(outcomes.values())
    for row, better in zip(rows, request.better, strict=True):
        row["better"] = better
        row["benefit"] = None if better is None else bool((row["coef"] > row["null_value"]) == (better == "higher"))

    pvals = np.nan_to_num([row["pval"] for row in rows], nan=1.0)
    benefits = np.array([bool(row["benefit"]) for row in rows])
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
