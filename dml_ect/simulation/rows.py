"""The analyses of one data set, each of which gives a row of its record."""

from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any, NamedTuple

from ..estimation.inference.rules import Rule
from ..estimation.scores import DeltaScore, J2RScore, Score
from ..estimation.scores.built_in import is_parted
from ..estimation.scores.plug_in import TILTED_PLUG_INS
from .designs import Gammas
from .designs.design import has_one_visit
from .own_gammas import ALL_GAMMAS, check_takes, gamma_arguments, gammas_of_score, with_gammas
from .study import Cell, Study

ASSUMED = ["assumed_gamma_s", "assumed_gamma_r0", "assumed_gamma_r1"]
DELTAS = ["assumed_delta_s", "assumed_delta_r0", "assumed_delta_r1"]


class Row(NamedTuple):
    """One analysis, with the `labels` that its result is stored with.

    It may have a `rule` for borrowing, and a `score`. Its assumed `gammas` are per unit of the outcome.
    """

    labels: dict[str, Any]
    rule: Rule | None
    score: Score | None
    gammas: Gammas

    @property
    def key(self) -> tuple[Any, ...]:
        """What identifies this analysis among a data set's records."""
        return key_of(self.labels)


def key_of(row: Mapping[str, object]) -> tuple[object, ...]:
    """Return what tells a stored row from the others of its data set."""
    names = ("learners", "covariates", "estimator", "weight")
    return *map(row.get, names), *(row.get(name, 0.0) for name in ASSUMED + DELTAS)


def _gammas_taken(study: Study, cell: Cell, name: str, score: Score | None, assumed: list[Gammas]) -> list[str]:
    """Return the names of the gammas that an estimator takes from the study, and refuse a user's that lacks one."""
    function = study.functions.get(name)
    if function is not None:
        arguments = gamma_arguments(function, Gammas())
        taken = list(Gammas._fields if ALL_GAMMAS in arguments else arguments)
        check_takes(name, taken, assumed, "an argument called gammas")
        return taken
    if score is None:
        return list(Gammas._fields) if name in TILTED_PLUG_INS and has_one_visit(study.designs[cell.design]) else []
    taken = list(gammas_of_score(score))
    if not isinstance(score, J2RScore) and not is_parted(score):
        check_takes(name, taken, assumed, "the fields gamma_s, gamma_r0 and gamma_r1")
    return taken


def _assuming(
    study: Study, cell: Cell, name: str, score: Score | None
) -> Iterator[tuple[dict[str, float], Score | None, Gammas]]:
    """Yield an estimator's labels, score and gammas per unit, under each set of values that it assumes."""
    if name == "delta" and type(score) is DeltaScore:
        for deltas in study.assumed_deltas:
            labels = dict(zip(DELTAS, deltas, strict=True)) if any(deltas) else {}
            yield dict.fromkeys(ASSUMED, 0.0) | labels, DeltaScore(*deltas), Gammas()
    elif score is not None and any(own := Gammas(**gammas_of_score(score))):  # it keeps the gammas that it was given
        yield {label: float(gamma * cell.unit) for label, gamma in zip(ASSUMED, own, strict=True)}, score, own
    else:
        assumed = [cell.gammas if entry == "true" else entry for entry in study.assumed_gammas]
        taken = _gammas_taken(study, cell, name, score, assumed)
        for stated in dict.fromkeys(Gammas(**{each: getattr(gammas, each) for each in taken}) for gammas in assumed):
            gammas = cell.per_unit(stated)
            tilted = with_gammas(score, gammas) if score is not None and any(gammas) else score
            yield dict(zip(ASSUMED, stated, strict=True)), tilted, gammas


def rows_of(study: Study, cell: Cell, scores: Mapping[str, Score]) -> list[Row]:
    """Return every analysis of a cell's data sets, in the order in which they are shown."""
    rules: list[Any] = study.rules if "concurrent_value" in study.designs[cell.design].follow_up() else [None]
    rows = []
    for learners, covariates, rule, name in product(study.learners, study.covariates, rules, study.estimators):
        labels = {"learners": learners, "covariates": covariates, "estimator": name}
        if rule is not None:
            labels["weight"] = rule.title if rule.is_bounded else str(rule.weight).removesuffix(".0")
        for assumed, score, gammas in _assuming(study, cell, name, scores.get(name)):
            rows.append(Row(labels | assumed, rule, score, gammas))
    return rows
