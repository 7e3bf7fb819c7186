"""Chained equations, apart in each source, so that no difference between the groups is imputed away."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata
from sklearn.base import BaseEstimator, is_classifier

from ect_learners.tools import seeded_clone

from ...cohort import Patients
from ...cohort.standard import standardised, unit_free
from ...common.checks import Array
from ...common.runtime import derive_seed, interruptible, parallel_map, run_alone
from .eligibility import screened
from .matching import least_squares, match, resample
from .terms import Terms, choose_terms

_CYCLES = 3
_MOST_ROWS = 5000  # on which the terms are chosen
_WAVES = np.arange(1, 6)[:, None]
_CLASSES = 5  # into which a number is cut for a classifier


def _normal_scores(rows: Array, known: Array) -> Array:
    """Return each row's ranks on a normal scale, which no outlier can stretch. Two values stay as they are."""
    scores = rows.copy()
    for row in scores:
        if ((row[known] > row.min()) & (row[known] < row.max())).any():
            row[known] = standardised(ndtri((rankdata(row[known]) - 0.5) / known.sum())[:, None])[0]
    return scores


def _filled(later: Array, covariates: Array) -> Array:
    """Return the columns of `later` as rows. Where one is unseen, its prediction from all before it stands in.

    One linear model then serves the patients who have it and those who have not.
    """
    rows, unseen = standardised(later), np.isnan(later.T)
    for place in np.flatnonzero(unseen.any(axis=1)):
        seen, before = ~unseen[place], np.vstack([covariates, rows[:place]])
        predicted = least_squares(before[:, seen], rows[[place]][:, seen])[0] @ before
        rows[place, ~seen] = predicted[~seen] - predicted[seen].mean()
    return rows


@dataclass(frozen=True)
class _Equation:
    """The model of one covariate, which has these `rows` among the predictors, and these `others`.

    `later` holds the predictors that are never imputed, and then their normal scores.
    """

    name: str
    rows: Array
    others: Array
    known: Array
    gaps: Array
    clusters: Array
    targets: Array
    classes: Array
    later: tuple[Array, Array]
    terms: Terms


class _Group:
    """The equations of one group's patients. Predictors are standardised rows, with 0 in a gap."""

    def __init__(self, patients: Patients, later: Array, clusters: Array, learner: BaseEstimator, seed: int) -> None:
        self.patients, self.learner = patients, learner
        blocks = {name: patients.covariates.block(name) for name in patients.covariates.columns}
        known = {name: ~np.isnan(block[:, 0]) for name, block in blocks.items()}
        predictors = {name: standardised(block) for name, block in blocks.items() if known[name].any()}
        self.predictors = np.vstack([np.zeros((0, len(patients))), *predictors.values()])
        self.scores = np.vstack([self.predictors[:0], *(_normal_scores(z, known[n]) for n, z in predictors.items())])
        owner = np.repeat(list(predictors), list(map(len, predictors.values())))

        patterns = np.unique(np.isnan(later), axis=1)
        later = np.column_stack([patterns, later])
        varies = np.array([len(np.unique(column[~np.isnan(column)])) > 1 for column in later.T])
        self.later, self.n_kept = np.reshape(list(map(unit_free, later.T[varies])), (-1, len(later))).T, int(varies[-1])
        self.stratum = np.isnan(later[:, -1])
        names = sorted((name for name in predictors if not known[name].all()), key=lambda name: -known[name].sum())
        rng = np.random.default_rng(seed)
        self.equations = [self._equation(name, owner == name, known[name], clusters, rng) for name in names]

    def _equation(self, name: str, own: Array, is_known: Array, clusters: Array, rng: np.random.Generator) -> _Equation:
        """Return the equation that imputes the covariate `name`, fitted to the patients in whom it is known."""
        known, others, gap = np.flatnonzero(is_known), np.flatnonzero(~own), self.patients.covariates.gaps[name]
        targets, classes = self.predictors[own][:, known], np.unique(gap.values[known], return_inverse=True)[1]
        needed = len(targets)
        if gap.levels is None and classes.max() > 1:
            # With a curved outcome the mean is not enough: a value in either tail must differ from one in the middle.
            ranks, needed = (rankdata(classes) - 0.5) / len(known), 2
            waves = np.cos(np.pi * _WAVES * ranks) * np.sqrt(2)
            targets = np.vstack([targets, waves, standardised(self.scores[own][:, known].T ** 2)])
            classes = (_CLASSES * ranks).astype(int)
        filled = _filled(self.later, self.predictors[others])
        later = filled, _normal_scores(filled, np.ones(len(is_known), dtype=bool))
        terms = Terms(list(range(len(others) + len(filled))), [])
        if terms.linear:
            some = rng.permutation(len(known))[:_MOST_ROWS]
            predictors, scores = (
                np.vstack([ours[np.ix_(others, known[some])], theirs[:, known[some]]])
                for ours, theirs in zip((self.predictors, self.scores), later, strict=True)
            )
            chosen, predictable = choose_terms(predictors, scores, targets[:, some], self.n_kept)
            terms = chosen if self.learner is None else terms
            targets = targets[predictable | (np.arange(len(targets)) < needed)]
        units, gaps = np.unique(clusters[known], return_inverse=True)[1], np.flatnonzero(~is_known)
        return _Equation(name, np.flatnonzero(own), others, known, gaps, units, targets, classes, later, terms)

    def _predictions(
        self, equation: _Equation, design: Array, sample: Array, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Return everyone's predictions from a bootstrap `sample` of the known values, and who may be a donor."""
        fitted_on, targets = design.take(equation.known[sample], axis=1), equation.targets[:, sample]
        if self.learner is None or not len(design) or not np.ptp(equation.classes[sample]):
            return least_squares(fitted_on, targets) @ design, sample

        def fit(target: Array) -> Any:
            with interruptible():
                return seeded_clone(self.learner, int(rng.integers(2**31))).fit(fitted_on.T, target)

        try:
            if is_classifier(self.learner):
                classes = np.unique(equation.classes[sample], return_inverse=True)[1]
                predictions = fit(classes).predict_proba(design.T).T
            else:
                predictions = np.array([np.ravel(fit(target).predict(design.T)) for target in targets])
            if not np.isfinite(predictions).all():
                raise ValueError("It predicted values that are missing or infinite.")
        except Exception as error:
            learner = type(self.learner).__name__
            raise ValueError(f"The imputation model of {equation.name!r} (ml_x, {learner}) failed: {error}") from error
        # A flexible learner predicts its own training rows too well, so the donors are the others.
        unseen = np.setdiff1d(np.arange(len(equation.known)), sample)
        return predictions, unseen if len(unseen) else sample

    def draw(self, seed: int) -> dict[str, Array]:
        """Return each incomplete covariate, completed. The first cycle uses only those that it has completed so far."""
        rng, drawn = np.random.default_rng(seed), {}
        predictors, scores = self.predictors.copy(), self.scores.copy()
        for equation in self.equations:
            predictors[equation.rows] = scores[equation.rows] = 0.0
        for equation in self.equations * (_CYCLES if len(self.equations) > 1 else 1):
            mains = [*(predictors[row] for row in equation.others), *equation.later[0]]
            factors = [*(scores[row] for row in equation.others), *equation.later[1]]
            design = np.reshape(equation.terms.design(mains, factors), (-1, len(self.patients)))
            predictions, donors = self._predictions(equation, design, resample(equation.clusters, rng), rng)
            donors, gaps, source = equation.known[donors], equation.gaps, np.arange(len(self.patients))
            strata = self.stratum[donors], self.stratum[gaps]
            source[gaps] = donors[match(predictions[:, donors], predictions[:, gaps], strata, rng)]
            predictors[equation.rows] = self.predictors[equation.rows][:, source]
            scores[equation.rows] = self.scores[equation.rows][:, source]
            drawn[equation.name] = self.patients.covariates.gaps[equation.name].values[source]
        return drawn


def _draws(patients: Patients, outcomes: Any, count: int, learner: Any, seed: int, n_jobs: int | None) -> Any:
    """Return each incomplete covariate in `count` completed tables.

    `outcomes` gives what was seen of some rows after baseline, and `learner` is a user's imputation model or None.
    """
    draws = {name: np.tile(gap.values, (count, 1)) for name, gap in patients.covariates.gaps.items()}
    clusters = np.arange(len(patients)) if patients.units.clusters is None else patients.units.clusters
    for name, rows in patients.groups.sources.items():
        if patients.covariates.incomplete(patients.covariates.gaps)[rows].any():
            part = patients.take(rows)
            later = np.column_stack([*part.covariates.auxiliary.values(), outcomes(rows)]).astype(float)
            group = run_alone(_Group, part, later, clusters[rows], learner, derive_seed(seed, name))
            tasks = [(derive_seed(seed, name, table),) for table in range(count)]
            for table, drawn in enumerate(
                parallel_map(group.draw, tasks, 1 if learner is None else n_jobs, "Imputing")
            ):
                for covariate, values in drawn.items():
                    draws[covariate][table, rows] = values
    return draws


def impute(
    patients: Patients, endpoint: Any, count: int, learner: BaseEstimator, seed: int, n_jobs: int | None
) -> Patients:
    """Return the patients with `count` completed tables. Tables that they came with keep all that is filled in.

    `endpoint` gives that of some patients, whose ``seen_later`` is what was seen of them after baseline.
    """
    if patients.n_imputations:
        outcomes = endpoint(patients).seen_later
        by_table = [
            _draws(patients.imputation(table), outcomes, 1, learner, derive_seed(seed, table), 1)
            for table in range(patients.n_imputations)
        ]
        draws = {name: np.vstack([each[name] for each in by_table]) for name in patients.covariates.gaps}
    else:
        source = patients if patients.screening is None else patients.screening.with_ineligible()
        draws = _draws(source, endpoint(source).seen_later, count, learner, seed, n_jobs)
        if patients.screening is not None:
            patients, draws = screened(patients, source, draws, derive_seed(seed, "ineligible"))
    return replace(
        patients,
        covariates=replace(
            patients.covariates,
            gaps={name: replace(gap, draws=draws[name]) for name, gap in patients.covariates.gaps.items()},
        ),
    )
