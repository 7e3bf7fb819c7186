"""Several candidates' held-out losses on the same folds, patient by patient."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ect_learners import OutcomeDistribution
from ect_learners.tools import bin_chances, bin_edges, least_chance

from ...cohort import Patients
from ...common.checks import Array
from ...estimation.crossfit import CrossFit
from ...estimation.endpoints import endpoint_of
from ...estimation.inference.target import standard_errors
from ...estimation.nuisances.problems import HazardProblem, Problem
from ...plots.learners import comparison_plot
from ..drawn import DrawnTable
from .accuracy import log_losses, period_risks
from .choices import in_words, summarised


class LearnerComparison(DrawnTable):
    """What `compare_learners` returns. `losses` has a row for each model and candidate."""

    _metadata = ["figure", "losses"]
    losses: pd.DataFrame


def _scored_problems(fit: CrossFit, learner: str) -> dict[str, Problem]:
    """Return a learner's models whose target was seen wherever they were fitted.

    An outcome model before the last step is left out: its targets are the completers', who are a selected group.
    """
    return {
        name: problem
        for name, problem in fit.endpoint.problems.items()
        if problem.learner == learner and problem.clip_probabilities and not problem.is_certain
        if np.isfinite(problem.target[problem.training]).all()
    }


def _outcome_losses(distribution: OutcomeDistribution, y: Array) -> Array:
    """Return the log loss of each outcome's bin, or NaN if the distribution cannot give the bins' chances."""
    try:
        return -np.log(bin_chances(distribution, y, bin_edges(y)) + least_chance(len(y)))
    except NotImplementedError:  # a user's distribution need only tilt
        return np.full(len(y), np.nan)


def _by_patient(patients: Patients, problem: Problem, prediction: Any) -> Array:
    """Return minus the log likelihood of each patient's rows.

    `prediction` is the held-out one of the `problem`'s model.
    """
    rows = np.flatnonzero(problem.training)
    if isinstance(problem, HazardProblem):
        rows, _, happened, risks = period_risks(problem, prediction, rows)
        losses = log_losses(risks, happened)
    elif problem.role.is_outcome:
        losses = _outcome_losses(prediction.take(rows), problem.target[rows])
    else:
        losses = log_losses(prediction[rows], problem.target[rows])
    return np.bincount(problem.patient[rows], losses, len(patients))


def _held_out(fit: CrossFit, learner: str) -> tuple[Array, Array]:
    """Return each patient's loss, as a mean over the repetitions, and who has one.

    The loss is that of the models that the named `learner` fits.
    """
    losses, scored = np.zeros(len(fit.patients)), np.zeros(len(fit.patients), dtype=bool)
    for name, problem in _scored_problems(fit, learner).items():
        losses += np.mean(
            [_by_patient(fit.patients, problem, each) for each in fit.predicted.predictions[name]], axis=0
        )
        scored[problem.patient[problem.training]] = True
    return losses, scored


def loss_table(fits: Mapping[str, CrossFit], learners: Sequence[str]) -> pd.DataFrame:
    """Return each candidate's mean loss, and its excess over the best one's, with that difference's error."""
    first, rows = next(iter(fits.values())), []
    for learner in learners:
        by_candidate = {label: _held_out(fit, learner) for label, fit in fits.items()}
        scored = next(iter(by_candidate.values()))[1]
        if not scored.any():
            continue
        means = pd.Series({label: losses[scored].mean() for label, (losses, _) in by_candidate.items()})
        best = by_candidate[means.fillna(np.inf).idxmin()][0]
        for label, (losses, _) in by_candidate.items():
            excess, predicted = losses - best, fits[label].predicted
            influence = scored * (excess - excess[scored].mean()) / np.sqrt(scored.sum() * max(scored.sum() - 1, 1))
            problems = fits[label].endpoint.problems
            chosen = [
                each for key, fit in predicted.choices.items() if problems[key].learner == learner for each in fit
            ]
            rows.append(
                {
                    "nuisance": learner,
                    "model": endpoint_of(first.patients).title(learner),
                    "candidate": label,
                    "patients": int(scored.sum()),
                    "loss": means[label],
                    "excess": excess[scored].mean(),
                    "excess_se": float(standard_errors(first.patients.units.totals(influence))),
                    "chose": in_words(summarised(chosen)),
                }
            )
    return pd.DataFrame(rows)


def comparison(results: pd.DataFrame, losses: pd.DataFrame, level: float) -> LearnerComparison:
    """Add the `losses` to a table with a row for each candidate."""
    wide = {
        f"{measure}_{learner}": rows.set_index("candidate")[measure]
        for learner, rows in losses.groupby("nuisance", sort=False)
        for measure in ("loss", "excess", "excess_se")
    }
    compared = LearnerComparison(results.assign(**wide).rename_axis("candidate"))
    compared.losses, compared.figure = losses, partial(comparison_plot, results, losses, level)
    return compared
