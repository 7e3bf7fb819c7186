"""The statistical methods of one analysis, for its report and for its analysis plan."""

from collections.abc import Iterator, Sequence
from typing import Any

from ...common.labels import capital
from ...common.numbers import percent
from ...crossfit import ROLES
from .. import tables
from ..document import Block, Heading, Paragraph
from ..tables import Table
from .description import Description
from .facts import listed

_SOURCES = {
    "ich": "International Council for Harmonisation. ICH E9(R1) addendum on estimands and sensitivity analysis in "
    "clinical trials. 2019.",
    "gao": "Gao C, Zhang X, Yang S. Doubly robust omnibus sensitivity analysis of externally controlled trials with "
    "intercurrent events. Biometrics 2025;81(2):ujaf047.",
    "dml": "Chernozhukov V, Chetverikov D, Demirer M, et al. Double/debiased machine learning for treatment and "
    "structural parameters. Econom J 2018;21:C1–C68.",
    "royston": "Royston P, Parmar MKB. Restricted mean survival time: an alternative to the hazard ratio for the "
    "design and analysis of randomized trials with a time-to-event outcome. BMC Med Res Methodol 2013;13:152.",
    "andersen": "Andersen PK. Decomposition of number of life years lost according to causes of death. Stat Med "
    "2013;32:5278–85.",
    "rubin": "Rubin DB. Multiple Imputation for Nonresponse in Surveys. New York: Wiley; 1987.",
    "schuler": "Schuler A, Walsh D, Hall D, Walsh J, Fisher C. Increasing the efficiency of randomized trial estimates "
    "via linear adjustment for a prognostic score. Int J Biostat 2022;18:329–56.",
    "carpenter": "Carpenter JR, Roger JH, Kenward MG. Analysis of longitudinal trials with protocol deviation: a "
    "framework for relevant, accessible assumptions, and inference via multiple imputation. J Biopharm Stat "
    "2013;23:1352–71.",
}
_LEARNERS = {
    "BoostedClassifier": "penalised additive logistic regression with boosted trees",
    "AutoRegressor": "penalised additive regression with boosted trees, in a distribution chosen on held-out patients",
    "BoostedQuantileRegressor": "boosted quantile regression",
    "BoostedHazard": "a penalised additive hazard model with boosted trees",
    "LogisticClassifier": "logistic regression",
    "GaussianLinearRegressor": "linear regression with normal errors",
    "CoxHazard": "Cox regression",
    "RandomForestClassifier": "a random forest",
}


class _Cited:
    """Numbers the sources in the order in which they are cited."""

    def __init__(self) -> None:
        self.keys: list[str] = []

    def __call__(self, *keys: str) -> str:
        self.keys += [key for key in keys if key not in self.keys]
        return f"[{', '.join(str(self.keys.index(key) + 1) for key in keys)}]"


def _sentences(*sentences: Any) -> Paragraph:
    return Paragraph(" ".join(filter(None, sentences)))


def _estimand(d: Description, cite: _Cited) -> Iterator[Block]:
    controls = d.names.concurrent or d.names.control or "the care that the controls had"
    usual = {
        "treatment": f"{capital(d.treatment)}, against {controls}.",
        "population": "Patients like those treated in the trial.",
        "variable": f"{capital(d.variable)}.",
        "intercurrent_events": d.words["strategy"] + (" Composite for the reasons given below." if d.composite else ""),
        "summary": f"{d.words['effect_title']}.",
    }
    stated = d.settings["estimand"]
    titles = {"intercurrent_events": "Intercurrent events", "summary": "Population-level summary"}
    rows = [
        {"attribute": titles.get(key, capital(key)), "definition": stated[key] or f"{text}*"}
        for key, text in usual.items()
    ]
    yield Paragraph(
        f"The target is the average treatment effect on the treated (ATT) for {d.measure} "
        f"{cite('ich', *d.words['sources'])}. {d.words['positive']}"
    )
    yield Table(
        "estimand",
        "The estimand",
        [tables.text("Attribute", "attribute"), tables.text("Definition", "definition")],
        rows,
        "" if all(stated.values()) else "* Not stated by the analyst, so derived from the settings.",
    )


def _learners(d: Description) -> str:
    roles: dict[str, list[str]] = {}
    for name, role in reversed(ROLES.items()):
        learner = d.learners[name]
        model = _LEARNERS.get(type(learner).__name__, f"the learner {type(learner).__name__}")
        same = all(
            type(d.learners[other]) is type(learner) for other, each in ROLES.items() if each.argument == role.argument
        )
        what = {"ml_m": "participation", "ml_pi": d.words["dropout"], "ml_g": "the outcome"}[role.argument]
        roles.setdefault(model, []).append(what if same else f"{what} in the {role.arm} arm")
    return " ".join(
        f"For {listed(list(dict.fromkeys(names)))} the method is {model}." for model, names in roles.items()
    )


def _estimator(d: Description, cite: _Cited) -> Iterator[Block]:
    splits, settings = d.settings["cross_fitting"], d.settings
    adjusted = f"It adjusts for {listed(d.covariates, 30)}" if d.covariates else "It adjusts for no covariate"
    yield _sentences(
        f"The estimator is doubly robust {cite('gao')}: it weights the controls to resemble the trial, and corrects "
        "predictions of the outcome by the weighted residuals. It is consistent if either the weights or the outcome "
        "models are right.",
        f"{adjusted}, and assumes that no other factor confounds the comparison with the external controls, and that "
        "every kind of trial patient is found among them.",
        d.late_entry
        and "A patient is at risk only after entry, which is assumed unrelated to the outcome, given the covariates.",
    )
    repeated = f", and the estimate is pooled over {splits['n_rep']} random splits" if splits["n_rep"] != 1 else ""
    yield _sentences(
        f"There are models of the chance of being in the trial (participation), {d.words['models']}. {_learners(d)}",
        f"They are cross-fitted in {splits['n_folds']} folds {cite('dml')}{repeated}."
        if splits["n_folds"] > 1
        else "They are fitted on all patients, without cross-fitting.",
        "Extreme propensities are clipped"
        + (", and the weights are capped and normalised." if splits["normalize_ipw"] else "."),
        "Standard errors come from the influence "
        f"function{f', summed within each “{d.cluster}”' if d.cluster else ''}.",
        "Proportions have score intervals, which hold with few events." * (d.words["mean_title"] == "Proportion"),
        "A yes/no outcome is modelled as participation is, and has score intervals." * d.blinded,
        f"Intervals have the level {percent(settings['level'])}, and the two-sided test is of an effect of "
        f"{settings['null_value']:g}.",
        settings["subgroups"]
        and f"Subgroups by {listed(list(settings['subgroups']))} are analysed too, unadjusted for multiplicity.",
    )


def _missing(d: Description, cite: _Cited) -> Iterator[Block]:
    earlier, count = d.visits[:-1], f" {d.n_imputations} times" if d.n_imputations else ""
    ignorable = listed([f"“{reason}”" for reason in d.ignorable])
    imputed = (
        f"Missing covariates are imputed{count} by chained equations, apart in each group and with the outcome among "
        "the predictors, assuming that they are missing at random. Results are pooled by Rubin’s rules "
        f"{cite('rubin')}."
        if d.has_gaps and d.settings["missing_covariates"] == "impute"
        else "A missing covariate is replaced by its median and an indicator."
    )
    yield _sentences(
        d.words["at_random"] + (f", and the outcomes so far (at {listed(earlier)})." if earlier else "."),
        "No patient is left out for an unobserved outcome.",
        d.ignorable and f"In every analysis, these reasons are taken as unrelated to the outcome: {ignorable}.",
        d.composite and f"These reasons count as outcomes: {listed(d.composite)}.",
        imputed if d.has_gaps else "No covariate is missing.",
    )


def _borrowing(d: Description, cite: _Cited) -> Iterator[Block]:
    rule, nominal = d.rule, percent(d.rule.nominal)
    if rule.max_error is not None:
        chosen = (
            "The weight falls as the two control groups disagree. It is scaled so that the one-sided type I error, "
            f"nominally {nominal}, is at most {percent(rule.max_error)} at any drift."
        )
    elif rule.max_drift is not None:
        chosen = (
            f"The drift is assumed to be at most {rule.max_drift:g}{' ' + d.words['unit'] if d.words['unit'] else ''} "
            "either way. Intervals and p-values allow for the bias that this could cause, and the weight is the one "
            f"that makes the interval shortest. Within the bound, the one-sided type I error is at most {nominal}."
        )
    else:
        how = "their share of the controls’ effective sample size" if rule.weight == "optimal" else f"{rule.weight:g}"
        chosen = f"The weight is {how}." + " Nothing bounds the type I error under drift." * (rule.weight != 0)
    yield _sentences(
        "The estimate is a weighted mean of two comparisons: with the concurrent controls (the trial alone), and with "
        "the external controls. Drift is a difference between the two control groups’ means, given the covariates.",
        chosen,
        f"The trial alone relies on the randomisation, and is adjusted for the covariates and for a prognostic score "
        f"learnt from the external controls {cite('schuler')}."
        if d.randomised
        else "The comparison with the concurrent controls does not rely on randomisation, and has models of its own.",
    )


def _sensitivity(d: Description, cite: _Cited) -> Iterator[Block]:
    chosen, words = d.settings["sensitivity"], d.words
    benchmark = listed(chosen["benchmark"]) or "the strongest measured covariate" + (
        ", or for dropout the latest outcome if that is stronger" if d.visits[:-1] else ""
    )
    strategies = "jump to reference" + (", copy reference and copy increments" if d.visits[:-1] else "")
    yield _sentences(
        f"Three assumptions are relaxed, alone and together {cite('gao')}: that the external controls are comparable, "
        f"and that {words['dropout']} is at random among the controls and in the trial. Each is replaced by selection "
        "that depends on the outcome itself (missing not at random, MNAR), through exponential tilting by a log odds "
        "ratio γ. That also needs the outcome’s distribution to be modelled well, so each tilt is checked against the "
        "observed outcomes, and is not used if it fails or leaves too few effective patients.",
        f"The benchmark for each γ is selection as strong as that by {benchmark}"
        + (f", taken {chosen['multiple']:g} times." if chosen["multiple"] != 1 else "."),
        "A tipping point is the smallest departure at which significance is lost.",
        f"The delta adjustment instead adds a constant to the unobserved {words['outcomes']}.",
        f"In reference-based analyses ({strategies}), {words['unobserved']['gamma_r1'].lower()} go on like controls "
        f"{cite('carpenter')}. They address a treatment policy estimand, if the benefit ends with treatment.",
        d.has_gaps
        and d.settings["missing_covariates"] == "impute"
        and "Imputed covariates are also shifted, to allow for gaps that are not at random.",
    )


def methods(d: Description, level: int, planned: Sequence[Block] = ()) -> Iterator[Block]:
    """Yield the methods under headings of a `level`, and their references. What is `planned` follows the borrowing."""
    cite = _Cited()
    parts = {"Estimand": _estimand, "Estimator and models": _estimator, "Missing data": _missing}
    parts |= {} if d.randomised is None else {"Borrowing": _borrowing}
    for title, part in (parts | {"Sensitivity analyses": _sensitivity}).items():
        yield Heading(f"methods_{title.split()[0].lower()}", title, level)
        yield from part(d, cite)
        yield from planned if part is _borrowing else ()
    yield Heading("references", "References", 0)
    yield from (Paragraph(f"[{place}] {_SOURCES[key]}", style="note") for place, key in enumerate(cite.keys, 1))
