"""What the trial's dropouts copy from the controls: their increments, or their whole course."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ....cohort.patients import Patients
from ....common.checks import Array, few
from ....common.notices import Notice
from ...arms.base import Arms, Copied, Increments
from ...arms.exact import ArmScore, Weighting
from ...nuisances.base import HeldOut
from ...nuisances.problems import Problem
from ..one_visit.arms import OneVisitArms
from ..one_visit.models import Nuisances
from .arms import VisitArms
from .formulas import at_last_visit, dropout_weights
from .history import History
from .models import VisitNuisances

_ADDS_EFFECTS = "Copy increments adds the effect there to the final one, which means nothing unless they share a scale."


def _shared_history(patients: Patients, purpose: str, measurements: bool) -> History:
    """Return the controls' history. The trial's must have the same visits, and perhaps the same `measurements`.

    `purpose` names what needs that, for the error.
    """
    trial, control = History(patients, "trial"), History(patients, "control")
    lone = np.setxor1d(trial.visits, control.visits).tolist()
    if lone:
        names = few(trial.follow_up.names[visit] for visit in lone)
        raise ValueError(f"{purpose} needs both arms to have the same visits, but only one has {names}.")
    if measurements and (uneven := dict.fromkeys(name for name, _ in sorted(trial.measured ^ control.measured))):
        raise ValueError(
            f"{purpose} needs both arms to have the same history, but they measure {few(uneven)} at different visits."
        )
    return control


def arms_at_visit(nuisances: HeldOut) -> Arms[HeldOut]:
    """Return the arms of the nuisances up to some visit, which may be the first and only one."""
    if isinstance(nuisances, Nuisances):
        return OneVisitArms.of(nuisances)
    assert isinstance(nuisances, VisitNuisances)
    return CopyingArms.of(nuisances)


def _increments(arms: VisitArms) -> Increments:
    """Return, for each visit after which trial patients left in doubt, the arms at that visit and who left."""
    n, patients = arms.nuisances, arms.nuisances.refitter.patients
    history, leaving = _shared_history(patients, "Copy increments", False), arms.departed & n.treated
    G = {visit: leaving & (n.paths["trial"].last == step) for step, visit in enumerate(history.visits.tolist(), 1)}
    G = {visit: group for visit, group in G.items() if group.any()}
    doubt = next(filter(None, map(patients.scale_differs, G)), None)
    if doubt:
        raise ValueError(f"{doubt} {_ADDS_EFFECTS}")
    fits, rows = [n.refitter.until(visit) for visit in G], np.arange(len(patients))
    titles = {f"trial dropout after {history.follow_up.names[visit]}, from baseline": G[visit] for visit in G}
    p, notices = n.refitter.probabilities(
        {
            title: Problem("ml_pi1", title, rows, n.treated, 1 * group, clip_probabilities=False)
            for title, group in titles.items()
        }
    )
    parts = [
        (arms_at_visit(fit.repetitions[n.repetition].weighted_by(n.given_weights)), (G_v, p_v[n.repetition]))
        for fit, G_v, p_v in zip(fits, G.values(), p, strict=True)
    ]
    return Increments(parts, [*notices, *(notice for fit in fits for notice in fit.notices)])


def _participation_odds(n: VisitNuisances) -> tuple[Array, list[Notice]]:
    """Return, by step, the odds of being in the trial given ``H_t``, wherever trial patients left in doubt."""
    history = _shared_history(n.refitter.patients, "Copy reference", True)
    leaving = n.paths["trial"].leaving["in doubt"]
    titles = {
        step: f"participation after {history.after(step)}" for step in range(1, len(leaving)) if leaving[step].any()
    }
    rows, chances = np.arange(len(n.outcome)), np.tile(n.participation, (len(leaving), 1))
    predicted, notices = n.refitter.probabilities(
        {
            title: Problem("ml_m", title, rows, history.at_risk[step], 1 * n.treated, history.upto(step))
            for step, title in titles.items()
        }
    )
    for step, chance in zip(titles, predicted, strict=True):
        chances[step] = chance[n.repetition]
    return chances / (1 - chances), notices


def _stayers(arms: VisitArms) -> ArmScore:
    """Return the trial's completers and ignorable dropouts, as in the primary analysis; the others count 0."""
    n, nothing = arms.nuisances, arms.no_tilt("trial")
    standing = arms.dropout_weights("trial", {"ignorable": nothing}, arms.weighting())
    score = arms.treated({"ignorable": arms.chains["trial"].means, "in doubt": nothing}, standing)
    return replace(score, target=n.ignorable * arms.target)


def _copiers(arms: VisitArms, odds: Array, weighting: Weighting) -> ArmScore:
    """Return the trial's dropouts in doubt: the controls' ``mu_D``, corrected by the controls who stand in for them."""
    trial, control, left = arms.chains["trial"].path, arms.chains["control"], arms.departed * arms.target
    mu_D = at_last_visit(list(control.path.means), trial.last)[None]
    leaving = (odds * arms.nuisances.weights * trial.leaving["in doubt"])[:, control.rows]  # the controls' lambda_t
    by_step = np.bincount(trial.last, left)
    standing = dropout_weights(control.last, control.staying, leaving, arms.no_tilt("control"), by_step, weighting)
    imbalances, o = [], standing.weights[-1]
    for step, followed in enumerate(control.path.followed[:, control.rows]):
        gap = (left * (trial.last == step))[None]
        gap[:, control.rows] = (standing.weights[step] - standing.weights[step + 1]) * followed
        imbalances.append((gap, control.regression(step)))
    return ArmScore(0.0, left, mu_D, control.rows, standing.correction(control.means), o, o, None, imbalances)


def _copied_reference(arms: VisitArms) -> Copied:
    """Return both arms' terms when the trial's dropouts go on as controls with the same history would."""
    trial, control, treated = arms.untilted["trial"], arms.untilted["control"], arms.nuisances.treated
    if not (arms.departed & treated).any():
        return Copied(trial, control, treated, [])
    (odds, notices), weighting = _participation_odds(arms.nuisances), arms.weighting()
    terms = arms.normalised(_stayers(arms)) + arms.normalised(_copiers(arms, odds, weighting))
    return Copied(replace(trial, terms=terms), control.also_capped(weighting.n_capped), treated, notices)


class CopyingArms(VisitArms):
    """The arms' scores with several visits, with those of copy increments and copy reference."""

    @property
    def _has_earlier(self) -> bool:
        """Whether either arm has a visit before the final one."""
        return any(len(path.outcomes) > 1 for path in self.nuisances.paths.values())

    @cached_property
    def increments(self) -> Increments:
        """What copy increments adds to jump to reference, for each visit after which trial patients left."""
        if self._has_earlier and (self.departed & self.in_arm("trial")).any():
            return _increments(self)
        return Increments([], [])

    @cached_property
    def copied_reference(self) -> Copied:
        """Both arms' terms under copy reference. Without earlier visits they are those of jump to reference."""
        return _copied_reference(self) if self._has_earlier else super().copied_reference
