"""What the trial's dropouts copy from the controls: their increments, or their whole course."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..common.checks import Array
from ..common.notices import Notice
from .arm_terms import ArmTerms
from .arms import Arms
from .endpoints import arms_of
from .exact import ArmScore
from .several_visits import at_last_visit, stand_ins
from .visit_arms import VisitArms

_ADDS_EFFECTS = "Copy increments adds the effect there to the final one, which means nothing unless they share a scale."


@dataclass(frozen=True)
class Increments:
    """For each visit after which trial patients left in doubt: the arms at that visit, with ``G_v`` and ``p_v``."""

    parts: list[tuple[Arms[Any], tuple[Array, Array]]]
    notices: list[Notice]


@dataclass(frozen=True)
class Copied:
    """Both arms' terms under copy reference."""

    trial: ArmTerms
    control: ArmTerms
    notices: list[Notice]


def increments(arms: VisitArms) -> Increments:
    n, leaving = arms.nuisances, arms.departed & arms.own("trial")
    visits = n.further.shared_visits("Copy increments") if leaving.any() else []
    groups = {visit: leaving & (n.paths["trial"].last == step) for step, visit in enumerate(visits, 1)}
    groups = {visit: group for visit, group in groups.items() if group.any()}
    fits = [n.further.until(visit) for visit in groups]
    chances, notices = n.further.last_visit_chances(groups)
    parts = [
        (arms_of(fit.repetitions[n.repetition]), (group, chance[n.repetition]))
        for fit, group, chance in zip(fits, groups.values(), chances, strict=True)
    ]
    doubts = [doubt for visit in groups if (doubt := n.further.patients.scale_differs(visit))]
    notices = [*notices, *(Notice("earlier_scale", f"{doubt} {_ADDS_EFFECTS}", "warning") for doubt in doubts[:1])]
    return Increments(parts, [*notices, *(notice for fit in fits for notice in fit.notices)])


def copied_reference(arms: VisitArms) -> Copied:
    n, trial, control = arms.nuisances, arms.chains["trial"], arms.chains["control"]
    last, leaving, left = trial.path.last, trial.path.leaving["in doubt"], arms.departed & n.in_trial
    if not left.any():
        return Copied(arms.untilted["trial"], arms.untilted["control"], [])
    n.further.check_same_history("Copy reference")
    steps = [step for step in np.flatnonzero(leaving.any(axis=1)).tolist() if step]
    later, notices = n.further.participation_after(steps)
    participation = np.tile(n.participation, (len(leaving), 1))
    for step, each in zip(steps, later, strict=True):
        participation[step] = each[n.repetition]

    # The completers and the ignorable dropouts, as in the primary analysis.
    standing = arms.stand_ins("trial", {"ignorable": arms.no_tilt("trial")}, arms.weighting())
    own = arms.treated({"ignorable": trial.means, "in doubt": arms.no_tilt("trial")}, standing)
    own = replace(own, target=np.flatnonzero(n.ignorable & n.in_trial))

    # The others: the controls' mu_D, corrected by the controls who stand in for them.
    r, weighting = (participation / (1 - participation) * leaving)[:, control.rows], arms.weighting()
    copies = stand_ins(control.last, control.staying, r, arms.no_tilt("control"), last[left], weighting)
    mu_D, o = at_last_visit(list(control.path.means), last)[None], copies.weights[-1]
    gaps = []
    for step, followed in enumerate(control.path.unsettled[:, control.rows]):
        gap = 1.0 * (left & (last == step))[None]
        gap[:, control.rows] = (copies.weights[step] - copies.weights[step + 1]) * followed
        gaps.append((gap, control.regression(step)))
    others = ArmScore(0.0, np.flatnonzero(left), mu_D, control.rows, copies.correction(control.means), o, o, None, gaps)

    terms = replace(arms.untilted["trial"], terms=arms.steadied(own) + arms.steadied(others))
    return Copied(terms, arms.untilted["control"].also_capped(weighting.n_capped), notices)
