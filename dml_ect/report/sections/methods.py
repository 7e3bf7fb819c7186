"""The statistical methods of one analysis, for its report and for its analysis plan."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

from ect_learners.tools import accepts_missing, final_step

from ...analyses.methods import Methods
from ...common.labels import capital, mid_sentence
from ...common.numbers import percent
from ...estimation.crossfit import ROLES
from ...estimation.inference.risks import FEW_EVENTS
from .. import tables
from ..document import Block, Heading, Paragraph
from ..tables import Table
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
    "li": "Li F, Morgan KL, Zaslavsky AM. Balancing covariates via propensity score weighting. J Am Stat Assoc "
    "2018;113:390–400.",
    "lipsitch": "Lipsitch M, Tchetgen Tchetgen E, Cohen T. Negative controls: a tool for detecting confounding and "
    "bias "
    "in observational studies. Epidemiology 2010;21:383–8.",
    "vanderweele": "VanderWeele TJ, Ding P. Sensitivity analysis in observational research: introducing the E-value. "
    "Ann Intern Med 2017;167:268–74.",
    "signorovitch": "Signorovitch JE, Wu EQ, Yu AP, et al. Comparative effectiveness without head-to-head trials: a "
    "method "
    "for matching-adjusted indirect comparisons. Pharmacoeconomics 2010;28:935–45.",
    "guyot": "Guyot P, Ades AE, Ouwens MJ, Welton NJ. Enhanced secondary analysis of survival data: reconstructing the "
    "data from published Kaplan–Meier survival curves. BMC Med Res Methodol 2012;12:9.",
    "grambsch": "Grambsch PM, Therneau TM. Proportional hazards tests and diagnostics based on weighted residuals. "
    "Biometrika 1994;81:515–26.",
    "rubin": "Rubin DB. Multiple Imputation for Nonresponse in Surveys. New York: Wiley; 1987.",
    "schuler": "Schuler A, Walsh D, Hall D, Walsh J, Fisher C. Increasing the efficiency of randomized trial estimates "
    "via linear adjustment for a prognostic score. Int J Biostat 2022;18:329–56.",
    "carpenter": "Carpenter JR, Roger JH, Kenward MG. Analysis of longitudinal trials with protocol deviation: a "
    "framework for relevant, accessible assumptions, and inference via multiple imputation. J Biopharm Stat "
    "2013;23:1352–71.",
}
_LEARNERS = {
    "BoostedClassifier": "logistic regression with smooth effects of the covariates and boosted trees",
    "AutoRegressor": "regression with smooth effects of the covariates and boosted trees, in a distribution chosen "
    "on held-out patients",
    "BoostedQuantileRegressor": "boosted quantile regression",
    "MixtureRegressor": "a mixture of normal regressions",
    "BoostedHazard": "a discrete-time hazard model with smooth effects of the covariates and boosted trees",
    "LogisticClassifier": "logistic regression",
    "GaussianLinearRegressor": "linear regression with normal errors",
    "CoxHazard": "Cox regression",
    "RandomForestClassifier": "a random forest",
    "SuperLearnerClassifier": "a super learner, which weights several classifiers by their held-out log score",
    "SuperLearnerRegressor": "a super learner, which weights several distributions by their held-out log score",
    "SuperLearnerHazard": "a super learner, which weights several hazard models by their held-out log score",
}


class Cited:
    """Numbers the sources in the order in which they are cited."""

    def __init__(self) -> None:
        self.keys: list[str] = []

    def __call__(self, *keys: str) -> str:
        self.keys += [key for key in keys if key not in self.keys]
        return f"[{', '.join(str(self.keys.index(key) + 1) for key in keys)}]"

    def references(self) -> Iterator[Block]:
        yield Heading("references", "References", 0)
        yield from (Paragraph(f"[{place}] {_SOURCES[key]}", style="note") for place, key in enumerate(self.keys, 1))


def _sentences(*sentences: Any) -> Paragraph:
    return Paragraph(" ".join(filter(None, sentences)))


def estimand(d: Methods, cite: Cited) -> Iterator[Block]:
    controls = d.words["treatments"]["control"]
    usual = {
        "treatment": f"{capital(d.treatment)}, against {controls}.",
        "population": f"Patients like those of {mid_sentence(d.published.name)}."
        if d.published
        else d.plan.population.definition(d.weighted),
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
    if stated["population"] and not d.is_whole_trial:
        rows[1]["definition"] = f"{stated['population'].rstrip('.')}. {usual['population']}"
    whom = "on the treated (ATT)" if d.is_whole_trial else f"in {d.population}"
    yield Paragraph(
        f"The target is the average treatment effect {whom} for {d.measure} "
        f"{cite('ich', *d.words['sources'])}. {d.words['positive']}"
    )
    yield Table(
        "estimand",
        "The estimand",
        [tables.text("Attribute", "attribute"), tables.text("Definition", "definition")],
        rows,
        "" if all(stated.values()) else "* Not stated by the analyst, so derived from the settings.",
    )


def _models(d: Methods, chosen: Collection[str]) -> str:
    """Name some learners' models by what they predict, and by their arm unless both arms' are among them."""
    names = []
    for name, role in reversed(ROLES.items()):
        what = {"ml_m": "participation", "ml_pi": f"any {d.words['dropout']}", "ml_g": "the outcome"}[role.argument]
        both = all(other in chosen for other, each in ROLES.items() if each.argument == role.argument)
        names += [what if both else f"{what} in the {role.arm} arm"] * (name in chosen)
    return listed(list(dict.fromkeys(names)))


def _by_model(d: Methods, described: Mapping[str, str]) -> Iterator[tuple[str, str]]:
    """Yield each description that some learners share, after the name of their models."""
    for text in dict.fromkeys(list(described.values())[::-1]):
        yield _models(d, [name for name, own in described.items() if own == text]), text


def _learner(learner: Any) -> str:
    last = final_step(learner)
    name = _LEARNERS.get(type(last).__name__, f"the learner {type(last).__name__}")
    return name if last is learner else f"{name}, within a {type(learner).__name__}"


def _matching(d: Methods, cite: Cited) -> Paragraph:
    assert d.published is not None
    others = d.labels([name for name in d.measured if name not in d.adjusted])
    return _sentences(
        f"This is an unanchored matching-adjusted indirect comparison {cite('signorovitch')}. The trial’s patients are "
        f"weighted to have the published figures for {listed(d.labels(d.adjusted), 30)}, and the published outcome is "
        "subtracted from their weighted one. That assumes that nothing else which predicts the outcome differs between "
        "the two studies."
        if d.adjusted
        else "The published outcome is subtracted from the trial’s with no weighting, which assumes that the two "
        "studies had like patients.",
        f"The trial’s unobserved outcomes are allowed for by a doubly robust estimator {cite('gao')}"
        + (f", which also uses {listed(others, 30)}." if others else "."),
        d.published.digitised
        and f"The published patients’ times are rebuilt from the curve and its numbers at risk {cite('guyot')}.",
        "The standard error includes that of the published outcome, and takes the published baseline as known. "
        "Intervals use the t distribution, by the effective sample size.",
        d.late_entry and "A patient is at risk only after entry, which is assumed unrelated to the outcome.",
    )


def _claim(d: Methods, cite: Cited) -> Paragraph:
    if d.published is not None:
        return _matching(d, cite)
    late = "A patient is at risk only after entry, which is assumed unrelated to the outcome"
    if not d.adjusted:
        return _sentences(
            f"The estimator {cite('gao')} adjusts for no covariate, and assumes that nothing confounds the comparison "
            "with the external controls.",
            d.late_entry and f"{late}.",
        )
    fewer = {name: own for name, own in d.covariates.items() if set(own) != set(d.adjusted) and name not in d.supplied}
    seen = {name: f"only {listed(d.labels(own), 30)}" if own else "no covariate" for name, own in fewer.items()}
    return _sentences(
        f"The estimator is {'an augmented weighting one' if d.late_entry else 'doubly robust'} {cite('gao')}: it "
        f"weights the controls to resemble {'the trial' if d.is_whole_trial else d.population}, and corrects "
        "predictions of the outcome by the weighted residuals.",
        "It is consistent if the outcome models are right. Right weights alone are not enough, because those for "
        "delayed entry depend on the hazard of the event."
        if d.late_entry
        else "It is consistent if either the weights or the outcome models are right.",
        f"It adjusts for {listed(d.labels(d.adjusted), 30)}, and assumes that no other factor confounds the comparison "
        "with the external controls, and that every kind of trial patient is found among them.",
        *(f"For {models} the model sees {text}." for models, text in _by_model(d, seen)),
        d.late_entry and f"{late}, given the covariates.",
    )


def _fitting(d: Methods, cite: Cited) -> Iterator[Any]:
    plan, fitted = (
        d.plan,
        [name for name, role in ROLES.items() if name not in d.supplied and (role.arm == "trial" or not d.published)],
    )
    yield (
        "There are models of "
        f"{'the chance of being in the trial (participation), ' * (not d.published)}{d.words['models']}."
    )
    for models, text in _by_model(d, {name: _learner(plan.learners[name]) for name in fitted}):
        yield f"For {models} the method is {text}."
    yield d.supplied and f"The predictions for {_models(d, d.supplied)} were supplied by the analyst."
    yield plan.tuned and f"The settings for {_models(d, plan.tuned)} are tuned by cross-validation, on all patients."
    repeated = f", and the estimate is pooled over {d.n_splits} random splits" if d.n_splits != 1 else ""
    if fitted and d.n_folds > 1:
        yield f"The models are cross-fitted in {d.n_folds} folds {cite('dml')}{repeated}."
    elif fitted:
        yield "The models are fitted on all patients, without cross-fitting."
    if plan.processor is not None and plan.processor.calibration_method:
        yield "The chance of being in the trial is recalibrated by isotonic regression."
    weights = f"weights for {d.words['dropout']}" if d.published else "weights"
    yield "Extreme propensities are clipped" + (
        f", and the {weights} are capped and normalised." if plan.normalize else "."
    )


def estimator(d: Methods, cite: Cited) -> Iterator[Block]:
    settings = d.settings
    scores = "Proportions have score intervals" + (
        ", which hold with few events." if d.plan.normalize else f" if an arm has under {FEW_EVENTS} events."
    )
    yield _claim(d, cite)
    yield _sentences(
        *_fitting(d, cite),
        "Standard errors come from the influence "
        f"function{f', summed within each “{d.names.label(d.cluster)}”' if d.cluster else ''}.",
        d.two_valued and scores,
        f"Intervals have the level {percent(settings['level'])}, and the two-sided test is of an effect of "
        f"{settings['null_value']:g}.",
    )


def follow_up(d: Methods, cite: Cited) -> Iterator[Block]:
    yield Paragraph(
        f"Hazard ratios, up to {d.words['horizon']} and over all follow-up, are for description. They come from a Cox "
        "model of the group alone, weighted for the baseline covariates, with a robust variance. Proportional hazards "
        f"are tested by the trend in its residuals {cite('grambsch')}. Median follow-up is from the reverse "
        "Kaplan–Meier curve."
    )


def _gaps(d: Methods, cite: Cited) -> Iterator[Any]:
    filling, learner = d.filling, d.plan.imputing.learner
    chained = (
        f"by chained equations with predictive mean matching{'' if learner is None else f' on {_learner(learner)}'}, "
        "apart in each group and with the outcome among the predictors"
    )
    if not d.has_gaps:
        yield d.measured and "No covariate is missing."
    elif d.own_tables:
        yield f"Missing covariates were imputed by the analyst, who supplied {filling.n_imputations} completed tables."
        yield d.gaps_remain and f"The gaps that they leave are imputed {chained}."
    elif filling.imputed:
        whose = f"For {_models(d, filling.imputed)}, missing" if filling.left or filling.given else "Missing"
        yield f"{whose} covariates are imputed {filling.n_imputations} times {chained}."
    elif not (filling.left or filling.given):
        yield "No covariate that a model sees is missing."
    if d.imputes_eligibility and not filling.imputed:
        yield f"Eligibility is imputed {filling.n_imputations} times, where it is not known, {chained}."
    if filling.n_imputations:
        yield f"That assumes that they are missing at random. Results are pooled by Rubin’s rules {cite('rubin')}."
    own = {name: accepts_missing(d.plan.learners[name]) for name in filling.left}
    ways = {
        True: "missing covariates are left to the learner’s own handling",
        False: "a missing covariate is replaced by its median and an indicator",
    }
    for models, text in _by_model(d, {name: ways[handles] for name, handles in own.items()}):
        yield f"For {models}, {text}, and the intervals do not allow for that."


def missing(d: Methods, cite: Cited) -> Iterator[Block]:
    earlier, stated = d.visits[:-1], [f"{reason} counts as {value:g}" for reason, value in d.composite.items()]
    given = ["the group", *["the covariates"] * bool(d.measured if d.published else d.adjusted)]
    given += [f"the outcomes so far (at {listed(earlier)})"] * bool(earlier)
    yield _sentences(
        f"{d.words['at_random']}, given {listed(given)}.",
        f"No {'trial ' * bool(d.published)}patient is left out for an unobserved outcome.",
        d.published and "The published outcome is taken as it stands.",
        d.ignorable
        and f"In every analysis, these reasons are taken as unrelated to the outcome: {listed(d.ignorable)}.",
        stated and f"These reasons count as outcomes: {listed(stated)}.",
        *_gaps(d, cite),
    )


def borrowing(d: Methods, cite: Cited) -> Iterator[Block]:
    rule, nominal = d.plan.borrowing, percent(d.plan.borrowing.nominal)
    if rule.max_error is not None:
        chosen = (
            "The weight falls as the two control groups disagree. It is scaled so that the one-sided type I error, "
            f"nominally {nominal}, is at most {percent(rule.max_error)} at any drift."
        )
    elif rule.max_drift is not None:
        chosen_weight = " Standard errors allow for that choice."
        chosen = (
            f"The drift is assumed to be at most {rule.max_drift:g}{' ' + d.words['unit'] if d.words['unit'] else ''} "
            "either way. Intervals and p-values allow for the bias that this could cause, and the weight is the one "
            f"that makes the interval shortest.{chosen_weight * d.plan.normalize} Within the bound, the one-sided "
            f"type I error is at most {nominal}."
        )
    else:
        how = "their share of the controls’ effective sample size" if rule.weight == "optimal" else f"{rule.weight:g}"
        chosen = f"The weight is {how}." + " Nothing bounds the type I error under drift." * (rule.weight != 0)
    adjustment = "the covariates and for a prognostic score learnt from the external controls"
    yield _sentences(
        "The estimate is a weighted mean of two comparisons: with the concurrent controls (the trial alone), and with "
        "the external controls. Drift is a difference between the two control groups’ means, given the covariates.",
        chosen,
        "The trial alone relies on the randomisation"
        + (
            f", and is adjusted for {adjustment} {cite('schuler')}."
            if d.covariates["ml_g0"] and "ml_g0" not in d.supplied
            else "."
        )
        if d.randomised
        else "The comparison with the concurrent controls does not rely on randomisation, and has models of its own.",
    )


def _benchmark(d: Methods) -> str:
    chosen, later = d.settings["sensitivity"], "the latest measurement before leaving"
    if not (d.measured or d.later_benchmarks):
        return "With no covariate nothing calibrates γ, so departures are given in the outcome’s units alone."
    usual = "the strongest measured covariate" + f", or for dropout {later} if that is stronger" * bool(
        d.later_benchmarks
    )
    which, benchmark = ("γ" if d.published else "each γ", usual) if d.measured else ("each γ of dropout", later)
    benchmark = listed(d.labels(chosen["benchmark"])) or benchmark
    times = f", taken {chosen['multiple']:g} times" * (chosen["multiple"] != 1)
    return (
        f"As a worst case, {which} is calibrated as selection on the outcome as strong as that by {benchmark}{times}."
    )


def sensitivity(d: Methods, cite: Cited) -> Iterator[Block]:
    chosen, words, scale = d.settings["sensitivity"], d.words, d.plan.scale("ml_g0")
    strategies = listed(["jump to reference", *(name.replace("_", " ") for name in reversed(d.strategies))])
    yield _sentences(
        "Two assumptions are relaxed, alone and together. That the studies are comparable gives way to a constant, "
        f"δ_S, added to the outcomes that the published patients would have had with {d.treatment}. That "
        f"{words['dropout']} in the trial is at random is"
        if d.published
        else f"Three assumptions are relaxed, alone and together {cite('gao')}: that the external controls are "
        f"comparable (γ_S), and that {words['dropout']} is at random among the controls (γ_R0) and in the trial "
        "(γ_R1). Each is",
        "replaced by selection that depends on the outcome itself (missing not at random, MNAR), through exponential "
        "tilting by a log odds ratio γ. That also needs the outcome’s distribution to be modelled well, so each tilt "
        "is checked against the observed outcomes, and is not used if it fails or leaves too few effective patients.",
        scale and f"The outcome is modelled and tilted on a {'Box–Cox' if scale.power else 'logarithmic'} scale.",
        _benchmark(d),
        "A tipping point is the smallest departure at which significance is lost.",
        chosen["inference"] == "bootstrap"
        and f"The intervals over the grids of departures come from {chosen['n_boot']} bootstrap refits.",
        f"The delta adjustment instead adds a constant to the unobserved {words['outcomes']}.",
        not d.published
        and f"In supplementary, reference-based analyses ({strategies}), any "
        f"{words['unobserved']['gamma_r1'].lower()} go on like "
        f"controls {cite('carpenter')}. Their estimand differs: it is treatment policy, if the benefit ends with "
        "treatment.",
        d.own_score and f"The effect is also estimated under the analyst’s own choice of score, {d.own_score}.",
    )


def subgroups(d: Methods, cite: Cited) -> Iterator[Block]:
    names = listed(d.labels(d.settings["subgroups"]))
    yield Paragraph(f"Subgroups by {names} are analysed too, unadjusted for multiplicity.")


def shifts(d: Methods, cite: Cited) -> Iterator[Block]:
    if d.shifts:
        yield Paragraph("Imputed covariates are also shifted, to allow for gaps that are not at random.")
