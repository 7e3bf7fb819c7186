"""The record of what an analysis runs. Its plan and its report's methods are both written from this."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, Self

from ect_learners import LogisticClassifier

from ...cohort import Cohort
from ...cohort.controls import ARMS, Controls
from ...cohort.names import Names
from ...cohort.record import SourceFlow
from ...common.words import Words
from ...estimation.crossfit import ROLES, Plan
from ...estimation.crossfit.filling import Filling
from ...estimation.crossfit.hybrid import uses_randomisation
from ...estimation.endpoints import endpoint_of
from ...estimation.inference.pooling import small_trial_df, smallness
from ...estimation.scores import Score
from ..effect.estimates import own_title
from .leaving import Deaths

_WHOLE_TRIAL = "patients like those in the trial"


@dataclass(frozen=True)
class Methods:
    """The methods of one analysis. They are known before unblinding, and read from the `plan` that the fit follows.

    Attributes
    ----------
    analyses : tuple of str
        The keys of those that apply.
    settings : dict
        The config's keys for all but the data and the learners.
    n_folds, n_splits : int
        Those of the cross-fit.
    supplied : tuple of str
        The learners whose predictions came from outside.
    covariates : dict
        The measured covariates that each learner sees.
    measured : list of str
        All of them, which is none in an unadjusted analysis.
    filling : Filling
        What is done about gaps in them.
    own_tables, gaps_remain : bool
        Whether the user gave completed tables, and whether any gaps are left for us to fill.
    shifts : bool
        Whether imputed values are shifted.
    strategies : tuple of str
        The reference-based scores besides jump to reference.
    own_score : str or None
        The model's score, if that is a further analysis.
    ignorable, composite : list of str, and dict
        The reasons for leaving that were stated as such.
    controls : Controls
        The kind of controls.
    followed : list of str
        The groups of which it is known who dropped out.
    randomised : bool
        Whether a hybrid trial's comparison with its own controls relies on its randomisation.
    sources : list of SourceFlow
        Each source, with its rules of eligibility and how its visits are chosen.
    weighted : bool
        Whether the user weighted the target population.
    small_trial, has_few_treated : bool
        Whether a small trial's covariates are balanced by regression, and whether its intervals use t.
    deaths : Deaths or None
        The strategy for death.
    in_doubt : tuple of str
        The arms whose dropouts the sensitivity analyses vary. Before unblinding, that may be either.
    """

    analyses: tuple[str, ...]
    settings: dict[str, Any]
    plan: Plan
    n_folds: int
    n_splits: int
    supplied: tuple[str, ...]
    words: Words
    names: Names
    outcome: str
    visits: list[str]
    final_visit: str | None
    covariates: dict[str, list[str]]
    measured: list[str]
    has_gaps: bool
    filling: Filling
    own_tables: bool
    gaps_remain: bool
    shifts: bool
    strategies: tuple[str, ...]
    own_score: str | None
    later_benchmarks: list[str]
    ignorable: list[str]
    composite: dict[str, float]
    late_entry: bool
    two_valued: bool
    cluster: str | None
    has_sites: bool
    small_trial: bool
    has_few_treated: bool
    randomised: bool
    sources: list[SourceFlow]
    registries: list[str]
    weighted: bool
    imputes_eligibility: bool
    controls: Controls
    followed: list[str]
    landmarks: list[float]
    deaths: Deaths | None
    in_doubt: tuple[str, ...] = ARMS

    @classmethod
    def of(
        cls,
        analyses: Collection[str],
        data: Cohort,
        plan: Plan,
        n_folds: int,
        n_splits: int,
        settings: dict[str, Any],
        score: Score,
        supplied: Collection[str] = (),
        weighted: bool = False,
    ) -> Self:
        """Return the methods of the `analyses` with these keys, for some `data` and the `settings` of a config.

        `supplied` names the nuisances that came from outside, and `weighted` says that the user gave weights.
        """
        patients, wanted = data.patients, settings["sensitivity"]["shift_imputed"]
        endpoint, filling = endpoint_of(patients), Filling.of(patients, plan, n_folds, n_splits, supplied)
        covariates, outcome, controls = patients.covariates, patients.outcome, patients.groups.controls
        return cls(
            analyses=tuple(analyses),
            settings=settings,
            plan=plan,
            n_folds=n_folds,
            n_splits=n_splits,
            supplied=tuple(supplied),
            words=endpoint.words,
            names=patients.names,
            outcome=data.outcome,
            visits=endpoint.visits,
            final_visit=patients.names.visit or outcome.final_visit,
            covariates={
                name: [each for each in plan.covariates[name] if each in covariates.measured] for name in ROLES
            },
            measured=covariates.measured,
            has_gaps=bool(covariates.gaps),
            filling=filling,
            own_tables=bool(covariates.given_places),
            gaps_remain=bool(patients.imputation(0).covariates.incomplete(covariates.gaps).any()),
            shifts=bool(filling.n_imputations and covariates.gaps) and (wanted is None or any(wanted.values())),
            strategies=endpoint.possible_strategies if controls.has_reference else (),
            own_score=own_title(score, plan, endpoint.possible_strategies),
            later_benchmarks=endpoint.later_benchmarks,
            ignorable=data.ignorable,
            composite=data.composite,
            late_entry=outcome.survival is not None and bool(outcome.survival.late.any()),
            two_valued=outcome.two_values is not None,
            cluster=data.cluster,
            has_sites=patients.units.sites is not None,
            has_few_treated=plan.normalize and controls.kind == "external" and small_trial_df(patients) is not None,
            small_trial=plan.normalize
            and "ml_m" not in supplied
            and not isinstance(plan.learners["ml_m"], LogisticClassifier)
            and "control" in controls.modelled_arms
            and bool(covariates.measured)
            and smallness(int(patients.groups.treated.sum())) > 0,
            randomised=uses_randomisation(patients, plan.normalize),
            sources=data.ledger.sources,
            registries=list(patients.groups.registries),
            weighted=weighted,
            imputes_eligibility=patients.screening is not None,
            controls=controls,
            followed=list(patients.groups.followed),
            landmarks=endpoint.landmarks(settings["landmarks"]).tolist(),
            deaths=Deaths.of(data),
        )

    @property
    def adjusted(self) -> list[str]:
        """The covariates in which the groups are made alike."""
        seen = [name for name in self.measured if any(name in own for own in self.covariates.values())]
        return self.controls.compared_on(seen)

    @property
    def has_tilts(self) -> bool:
        """Whether any assumption is relaxed by a tilt. A published study's outcome can only be shifted."""
        return "control" in self.controls.modelled_arms or "trial" in self.in_doubt

    @property
    def is_whole_trial(self) -> bool:
        """Whether the target population is all the trial's patients."""
        return self.population == _WHOLE_TRIAL

    @property
    def population(self) -> str:
        """Whom the effect is for, as it stands in a sentence."""
        is_unchanged = self.plan.population.kind == "trial" and not self.weighted
        return self.controls.population(_WHOLE_TRIAL if is_unchanged else self.plan.population.title(self.weighted))

    @property
    def treatment(self) -> str:
        """The name of the trial's treatment, as it stands in a sentence."""
        return self.words.treatments["trial"]

    def labels(self, columns: Collection[str]) -> list[str]:
        """Return the report's name for each of the `columns`."""
        return list(map(self.names.label, columns))

    @property
    def variable(self) -> str:
        """The outcome by name, with its unit and visit."""
        name, unit = self.names.outcome or self.words.unnamed.format(self.outcome), self.names.unit
        name += f" ({unit})" if unit and unit not in name and unit not in self.words.horizon else ""
        return name + (f" at {self.final_visit}" if self.final_visit else "")

    @property
    def measure(self) -> str:
        """The words for the effect's summary measure, with the outcome's name in them."""
        return self.words.measure.format(outcome=self.variable)
