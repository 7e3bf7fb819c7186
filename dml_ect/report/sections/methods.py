"""The statistical methods of one analysis, for its report and for its analysis plan."""

from collections.abc import Iterator

from ect_learners.tools import accepts_missing

from ...analyses.planning.methods import Methods
from ...common.labels import capital
from ...common.numbers import percent
from ...estimation.inference.risks import FEW_EVENTS
from ...estimation.nuisances.plan import fitted_roles
from .. import tables
from ..document import Block, Paragraph, joined_sentences
from ..tables import Table
from .citations import Cited
from .controls import account_of
from .facts import listed
from .models import by_model, learner_in_words, models_named
from .protocol import composite_event, death_strategy, target_trial


def estimand(methods: Methods, cite: Cited) -> Iterator[Block]:
    """Yield the table of the estimand's attributes, each as stated or as derived from the settings."""
    controls = methods.words.treatments["control"]
    usual = {
        "treatment": f"{capital(methods.treatment)}, against {controls}.",
        "population": account_of(methods).population(),
        "variable": f"{capital(methods.variable)}.",
        "intercurrent_events": methods.words.strategy
        + (" Composite for the reasons given below." if methods.composite else ""),
        "summary": f"{methods.words.effect_title}.",
    }
    stated = methods.settings["estimand"]
    titles = {"intercurrent_events": "Intercurrent events", "summary": "Population-level summary"}
    rows = [
        {"attribute": titles.get(key, capital(key)), "definition": stated[key] or f"{text}*"}
        for key, text in usual.items()
    ]
    if stated["population"] and not methods.is_whole_trial:
        rows[1]["definition"] = f"{stated['population'].rstrip('.')}. {usual['population']}"
    for row, added in ((rows[2], composite_event(methods)), (rows[3], death_strategy(methods))):
        if added:
            text = row["definition"]
            row["definition"] = f"{text.rstrip('.*')}. {added}" + ("*" if text.endswith("*") else "")
    whom = "on the treated (ATT)" if methods.is_whole_trial else f"in {methods.population}"
    yield Paragraph(
        f"The target is the average treatment effect {whom} for {methods.measure} "
        f"{cite('ich', *methods.words.sources)}. {methods.words.positive}"
    )
    yield Table(
        "estimand",
        "The estimand",
        [tables.text("Attribute", "attribute"), tables.text("Definition", "definition")],
        rows,
        "" if all(stated.values()) else "* Not stated by the analyst, so derived from the settings.",
    )
    yield from target_trial(methods, cite)


def _fitting(methods: Methods, cite: Cited) -> Iterator[str]:
    """Yield the sentences on the models, their learners and their cross-fitting."""
    plan, account = methods.plan, account_of(methods)
    fitted = [name for name in fitted_roles(methods.controls) if name not in methods.supplied]
    yield f"There are models of {account.participation}{methods.words.models}."
    if methods.late_entry:
        yield "The time of any delayed entry has a model too, by the same method as censoring."
    for models, text in by_model(methods, {name: learner_in_words(plan.learners[name]) for name in fitted}):
        yield f"For {models} the method is {text}."
    if methods.supplied:
        yield f"The predictions for {models_named(methods, methods.supplied)} were supplied by the analyst."
    if plan.tuned:
        yield f"The settings for {models_named(methods, plan.tuned)} are tuned by cross-validation, on all patients."
    repeated = f", and the estimate is pooled over {methods.n_splits} random splits" if methods.n_splits != 1 else ""
    if fitted and methods.n_folds > 1:
        yield f"The models are cross-fitted in {methods.n_folds} folds {cite('dml')}{repeated}."
    elif fitted:
        yield "The models are fitted on all patients, without cross-fitting."
    if plan.processor is not None and plan.processor.calibration_method:
        yield "The chance of being in the trial is recalibrated by isotonic regression."
    normalised = f", and the {account.weights()} are capped and normalised" if plan.normalize else ""
    yield f"Extreme propensities are clipped{normalised}."


def estimator(methods: Methods, cite: Cited) -> Iterator[Block]:
    """Yield the methods' paragraphs on what the estimator assumes, and on how its models are fitted."""
    yield Paragraph(" ".join(account_of(methods).claim(cite)))
    sentences = list(_fitting(methods, cite))
    within = (
        f", summed within each “{methods.names.label(methods.cluster)}”"
        if methods.cluster and not methods.has_sites
        else ""
    )
    sentences.append(f"Standard errors come from the influence function{within}.")
    if methods.two_valued:
        when = ", which hold with few events" if methods.plan.normalize else f" if an arm has under {FEW_EVENTS} events"
        sentences.append(f"Proportions have score intervals{when}.")
    sentences.append(
        f"Intervals have the level {percent(methods.settings['level'])}, and the two-sided test is of an effect of "
        f"{methods.settings['null_value']:g}."
    )
    yield Paragraph(" ".join(sentences))


def follow_up(methods: Methods, cite: Cited) -> Iterator[Block]:
    """Yield the methods' paragraph on hazard ratios, weighted curves and medians."""
    weights = "weighted for the baseline covariates" if methods.adjusted else "without weights"
    if methods.adjusted and methods.plan.normalize and "control" in methods.controls.modelled_arms:
        weights = "with the external controls’ weights adjusted to balance the covariates’ means exactly, if any can"
    yield Paragraph(
        f"Hazard ratios, up to {methods.words.horizon} and over all follow-up, are for description. They come from a "
        f"Cox model of the group alone, {weights}. It has Efron’s method for ties and a robust variance. Proportional "
        f"hazards are checked by a robust score test of a linear trend in the Schoenfeld residuals {cite('grambsch')}, "
        "against the share of the events that have occurred. Median follow-up is from the reverse Kaplan–Meier curve."
    )


def horizons(methods: Methods, cite: Cited) -> Iterator[Block]:
    """Yield the methods' sentence on further horizons."""
    times = listed([f"{time:g}" for time in methods.settings["horizons"]])
    yield Paragraph(f"The analysis is repeated up to {times} {methods.words.unit}, with no allowance for multiplicity.")


def _gaps(methods: Methods, cite: Cited) -> Iterator[str]:
    """Yield the sentences on missing covariates."""
    filling, learner = methods.filling, methods.plan.imputing.learner
    on_learner = "" if learner is None else f" on {learner_in_words(learner)}"
    chained = (
        f"by chained equations with predictive mean matching{on_learner}, "
        "apart in each group and with the outcome among the predictors"
    )
    if not methods.has_gaps:
        if methods.measured:
            yield "No covariate is missing."
    elif methods.own_tables:
        yield f"Missing covariates were imputed by the analyst, who supplied {filling.n_imputations} completed tables."
        if methods.gaps_remain:
            yield f"The gaps that they leave are imputed {chained}."
    elif filling.imputed:
        whose = f"For {models_named(methods, filling.imputed)}, missing" if filling.left or filling.given else "Missing"
        yield f"{whose} covariates are imputed {filling.n_imputations} times {chained}."
    elif not (filling.left or filling.given):
        yield "No covariate that a model sees is missing."
    if methods.imputes_eligibility and not filling.imputed:
        yield f"Eligibility is imputed {filling.n_imputations} times, where it is not known, {chained}."
    if filling.n_imputations:
        yield f"That assumes that they are missing at random. Results are pooled by Rubin’s rules {cite('rubin')}."
    own = {name: accepts_missing(methods.plan.learners[name]) for name in filling.left}
    ways = {
        True: "missing covariates are left to the learner’s own handling",
        False: "a missing covariate is replaced by its median and an indicator",
    }
    for models, text in by_model(methods, {name: ways[handles] for name, handles in own.items()}):
        yield f"For {models}, {text}, and the intervals do not allow for that."


def missing(methods: Methods, cite: Cited) -> Iterator[Block]:
    """Yield the methods' paragraph on dropout and on missing covariates."""
    account, given = account_of(methods), ["the group"]
    if account.predictors_of_dropout():
        given.append("the covariates")
    if methods.visits[:-1]:
        given.append(f"the outcomes so far (at {listed(methods.visits[:-1])})")
    sentences = [f"{methods.words.at_random}, given {listed(given)}.", account.nobody_left_out()]
    if methods.ignorable:
        sentences.append(
            f"In every analysis, these reasons are taken as unrelated to the outcome: {listed(methods.ignorable)}."
        )
    if methods.composite:
        stated = [f"{reason} counts as {value:g}" for reason, value in methods.composite.items()]
        sentences.append(f"These reasons count as outcomes: {listed(stated)}.")
    yield Paragraph(" ".join([*sentences, *_gaps(methods, cite)]))


def _rule(methods: Methods) -> str:
    """Return the sentences on how the weight of the external controls is chosen, and what that promises."""
    rule, nominal = methods.plan.borrowing, percent(methods.plan.borrowing.nominal)
    if rule.max_error is not None:
        return (
            "The weight falls as the two control groups disagree. It is scaled so that the one-sided type I error, "
            f"nominally {nominal}, is at most {percent(rule.max_error)} at any drift."
        )
    if rule.max_drift is not None:
        bound = joined_sentences(f"{rule.max_drift:g}", methods.words.unit or "")
        allowed = " Standard errors allow for that choice." if methods.plan.normalize else ""
        return (
            f"The drift is assumed to be at most {bound} either way. Intervals and p-values allow for the bias that "
            f"this could cause, and the weight is the one that makes the interval shortest.{allowed} Within the bound, "
            f"the one-sided type I error is at most {nominal}."
        )
    if rule.weight == 0:
        return "The weight is 0."
    weight = "their share of the controls’ effective sample size" if rule.weight == "optimal" else f"{rule.weight:g}"
    return f"The weight is {weight}. Nothing bounds the type I error under drift."


def borrowing(methods: Methods, cite: Cited) -> Iterator[Block]:
    """Yield the methods' paragraph on a hybrid trial's two comparisons, and the rule that weights them."""
    if not methods.randomised:
        alone = "The comparison with the concurrent controls does not rely on randomisation, and has models of its own."
    elif methods.covariates["ml_g0"] and "ml_g0" not in methods.supplied:
        alone = (
            "The trial alone relies on the randomisation, and is adjusted for the covariates and for a prognostic "
            f"score learnt from the external controls {cite('schuler')}."
        )
    else:
        alone = "The trial alone relies on the randomisation."
    yield Paragraph(
        "The estimate is a weighted mean of two comparisons: with the concurrent controls (the trial alone), and with "
        "the external controls. Drift is a difference between the two control groups’ means, given the covariates. "
        f"{_rule(methods)} {alone}"
    )


def _benchmark(methods: Methods) -> str:
    """Return the text on how the gammas are calibrated."""
    chosen, later = methods.settings["sensitivity"], "the latest measurement before leaving"
    if not (methods.measured or methods.later_benchmarks):
        return "With no covariate nothing calibrates γ, so departures are given in the outcome’s units alone."
    if methods.measured:
        which, usual = account_of(methods).gammas, "the strongest measured covariate"
        if methods.later_benchmarks:
            usual += f", or for dropout {later} if that is stronger"
    else:
        which, usual = "each γ of dropout", later
    benchmark = listed(methods.labels(chosen["benchmark"])) or usual
    times = "" if chosen["multiple"] == 1 else f", taken {chosen['multiple']:g} times"
    return (
        f"As a worst case, {which} is calibrated as selection on the outcome as strong as that by {benchmark}{times}."
    )


def sensitivity(methods: Methods, cite: Cited) -> Iterator[Block]:
    """Yield the methods' paragraph on the sensitivity analyses."""
    chosen, words, scale = methods.settings["sensitivity"], methods.words, methods.plan.scale("ml_g0")
    sentences = [account_of(methods).relaxed(cite)]
    tilts = methods.has_tilts
    if tilts:
        sentences.append(
            "replaced by selection that depends on the outcome itself (missing not at random, MNAR), through "
            "exponential tilting by a log odds ratio γ. That also needs the outcome’s distribution to be modelled "
            "well, so each tilt is checked against the observed outcomes, and is not used if it fails or leaves too "
            "few effective patients."
        )
    if scale and tilts:
        sentences.append(
            f"The outcome is modelled and tilted on a {'Box–Cox' if scale.power else 'logarithmic'} scale."
        )
    sentences += [_benchmark(methods)] if tilts else []
    sentences.append("A tipping point is the smallest departure at which significance is lost, or gained.")
    if chosen["inference"] == "bootstrap":
        sentences.append(f"The intervals over the grids of departures come from {chosen['n_boot']} bootstrap refits.")
    if tilts:
        sentences.append(f"The delta adjustment instead adds a constant to the unobserved {words.outcomes}.")
    if methods.controls.has_reference and "trial" in methods.in_doubt:
        strategies = listed(["jump to reference", *(name.replace("_", " ") for name in reversed(methods.strategies))])
        sentences.append(
            f"In supplementary, reference-based analyses ({strategies}), any {words.unobserved['gamma_r1'].lower()} go "
            f"on like controls {cite('carpenter')}. Their estimand differs: it is treatment policy, if the benefit "
            "ends with treatment."
        )
    if methods.own_score:
        sentences.append(f"The effect is also estimated under the analyst’s own choice of score, {methods.own_score}.")
    yield Paragraph(" ".join(sentences))


def subgroups(methods: Methods, cite: Cited) -> Iterator[Block]:
    """Yield the methods' sentence on subgroups."""
    names = listed(methods.labels(methods.settings["subgroups"]))
    yield Paragraph(f"Subgroups by {names} are analysed too, unadjusted for multiplicity.")


def shifts(methods: Methods, cite: Cited) -> Iterator[Block]:
    """Yield the methods' sentence on shifts of the imputed covariates, if there are any."""
    if methods.shifts:
        yield Paragraph("Imputed covariates are also shifted, to allow for gaps that are not at random.")
