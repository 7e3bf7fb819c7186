"""Models of other outcomes, with the settings of the primary one's."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..cohort import Cohort, Patients
from ..cohort.outcome import Outcome
from ..common.checks import as_list
from ..common.labels import normalise_name
from ..common.notices import Notice
from ..estimation.crossfit import Fit, Plan
from ..estimation.inference.joint import check_better
from ..ingest.other_outcomes import covariate_as_outcome
from .data import DoubleMLECTData


def _kind(outcome: Outcome) -> tuple[bool, bool]:
    """Return whether an `outcome` is a time to event, and whether it has two values."""
    return outcome.survival is not None, outcome.two_valued


def adapted(arguments: Mapping[str, Any], primary: Patients, other: Cohort) -> tuple[dict[str, Any], list[Notice]]:
    """Return the arguments of `DoubleMLECT` that suit another outcome, and say which learners do not."""
    ours, theirs = _kind(primary.outcome), _kind(other.patients.outcome)
    unfit = (["ml_g"] if ours != theirs else []) + (["ml_pi"] if ours[0] != theirs[0] else []) + ["tilt_scale"]
    kept = {name: value for name, value in arguments.items() if name not in (*unfit, "score")}
    known = set(map(normalise_name, other.patients.covariates.columns))
    kept["nuisance_covariates"] = {
        model: [name for name in as_list(names) if normalise_name(name) in known]
        for model, names in (kept.get("nuisance_covariates") or {}).items()
    }
    kept |= {} if other.patients.covariates.gaps or other.patients.screening else {"n_imputations": None}
    rule = kept.get("borrowing")
    if isinstance(rule, Mapping):  # what is in the primary outcome's units does not carry over
        kept["borrowing"] = (
            0.0 if rule.get("max_drift") is not None else {k: v for k, v in rule.items() if k not in ("effect", "sd")}
        )
    parts = {"ml_g": "learner of the outcome", "ml_pi": "learner of dropout", "tilt_scale": "scale of the tilt"}
    notices = [
        Notice(
            "other_outcome",
            f"The primary outcome's {parts[name]} does not suit {other.outcome!r}, which has the default.",
        )
        for name in unfit
        if arguments.get(name) is not None
    ]
    if isinstance(rule, Mapping) and rule.get("max_drift") is not None:
        message = (
            f"max_drift is in the primary outcome's units, so {other.outcome!r} borrows nothing from the external "
            "controls."
        )
        notices.append(Notice("other_outcome", message))
    return kept, notices


def shares_participation(fit: Fit, patients: Patients, plan: Plan) -> bool:
    """Tell whether another outcome's participation models would be the same. Imputations depend on the outcome."""
    own = fit.patients
    if (
        own.covariates.gaps
        or patients.covariates.gaps
        or own.screening
        or patients.screening
        or fit.supplied
        or len(own) != len(patients)
    ):
        return False
    ours, theirs = (
        each.covariates.x[:, each.covariates.positions(used.covariates["ml_m"])]
        for each, used in ((own, fit.plan), (patients, plan))
    )
    same_groups = all(np.array_equal(rows, patients.groups.get(name, ())) for name, rows in own.groups.items())
    return same_groups and np.array_equal(ours, theirs)


def negative_control_data(data: DoubleMLECTData, changes: dict[str, Any]) -> Cohort:
    """Return the cohort of a negative control. The `changes` are arguments of `DoubleMLECTData`, with its ``y_col``."""
    name = normalise_name(changes["y_col"])
    if name == normalise_name(data.y_col) and len(changes) == 1:
        raise ValueError(f"{data.y_col!r} is the outcome, so it cannot be its own negative control.")
    if len(changes) == 1 and name in map(normalise_name, data.patients.covariates.measured):
        return covariate_as_outcome(data.cohort, data.patients.covariates.named(changes["y_col"]))
    if data.with_outcome is None:
        raise ValueError(f"{changes['y_col']!r} is not a covariate, and these data have no other columns.")
    return data.with_outcome(changes)


def at_horizons(data: DoubleMLECTData, horizons: list[float]) -> list[Cohort]:
    """Return the cohort of a time to event up to each of some further `horizons`."""
    survival = data.patients.outcome.survival
    if not horizons:
        return []
    if survival is None or data.with_outcome is None:
        raise ValueError("horizons needs a time to event: build the data with event_col and horizon.")
    wanted = (each for each in dict.fromkeys(horizons) if each != survival.horizon)
    return [data.with_outcome({"y_col": data.y_col, "horizon": each}) for each in wanted]


def directions(better: str | Sequence[str] | None, outcomes: list[str]) -> dict[str, object]:
    """Return a config's keys ``better`` and ``outcomes``, from one direction, or one for each outcome in order."""
    for each in as_list(better):
        check_better("better", each)
    if isinstance(better, str | None):
        return {"better": better, "outcomes": dict.fromkeys(outcomes, {})}
    if len(better) != 1 + len(outcomes):
        raise ValueError(f"better needs one direction, or {1 + len(outcomes)}, the primary one first; got {better!r}.")
    return {
        "better": better[0],
        "outcomes": {name: {"better": way} for name, way in zip(outcomes, better[1:], strict=True)},
    }
