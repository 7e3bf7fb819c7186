"""The primary analysis: the effect, and simpler estimates beside it."""

from collections.abc import Iterator

from ...analyses.effect.estimates import Effect
from ...common import numbers
from ...common.labels import capital
from .. import tables as t
from ..document import Block, Heading, Paragraph
from ..tables import SHOWN, STYLE, Column, Row, Table, by_label, row_of
from .controls import account_of
from .facts import Facts


def _ratios(effect: Effect) -> dict[str, Row]:
    """Return the row of each of an `effect`'s ratios, by the ratio's name."""
    return {} if effect.ratios is None else by_label(effect.ratios)


def _effect_rows(facts: Facts, key: str, title: str) -> Iterator[Row]:
    """Yield the effect with this `key` under a `title`, and then its arms' means and its ratios."""
    effect, words = facts.results.effects[key], facts.words
    yield row_of(effect.numbers) | {"analysis": key, "quantity": f"{title}{words.in_unit}", STYLE: "strong"}
    for arm, mean in by_label(effect.arm_means).items():
        if (key, arm) != ("trial_alone", "trial"):  # borrowing does not concern the treated
            yield {
                **mean,
                "analysis": key,
                "quantity": f"{words.mean_title} with {words.treatments[arm]}",
                STYLE: "indented",
            }
    for name, row in _ratios(effect).items():
        value, ends = numbers.ratio(row)
        label = words.ratios.get(name, capital(numbers.RATIO_NAMES[name]))
        yield {**row, "analysis": key, "quantity": label, STYLE: "indented", SHOWN: {"coef": value, "lower": ends}}


def _notes(facts: Facts) -> Iterator[str]:
    """Yield the sentences of the note under the table of the primary analysis."""
    results, methods, ratios = facts.results, facts.methods, _ratios(facts.primary)
    yield f"The p-value tests an effect of {results.null:g}" + (", or a ratio of 1." if ratios else ".")
    if methods.n_splits > 1 and not (results.missing_covariates and results.missing_covariates.n_imputations):
        yield "Each row is a median over sample splits, so the means need not differ by exactly the effect."
    if results.plan.borrowing.max_drift:
        yield "Intervals and p-values with borrowing allow for the stated drift, and standard errors do not."
    if "extrapolation" in results.interval.causes.index:
        yield "Intervals and p-values allow for extrapolation, and standard errors do not."
    if "hazard_ratio" in ratios:
        weighted = f", weighted to {methods.population}" if methods.adjusted else ""
        yield (
            "The hazard ratio is descriptive, and from a Cox model with follow-up cut at "
            f"{facts.words.horizon}{weighted}."
        )
    name = "hazard_ratio" if "hazard_ratio" in ratios else next(iter(ratios), None)
    if name and ratios[name]["e_value"] is not None:
        of_interval = ratios[name]["e_value_interval"]
        yield (
            f"The {numbers.RATIO_NAMES[name]} has an E-value of {ratios[name]['e_value']:.2f}: a confounder would need "
            "such a risk ratio with both the group and the outcome to explain it away."
        )
        yield (
            f"For its interval the E-value is {of_interval:.2f}."
            if of_interval > 1
            else "Its interval already holds 1."
        )
    if results.data.cluster:
        yield f"Intervals allow for clustering by {facts.names.label(results.data.cluster)}."


def tables(facts: Facts) -> list[Table]:
    """Return the table of the effect under each score."""
    effects = facts.results.effects
    titles = {"primary": facts.words.effect_title, "trial_alone": "The trial alone"}
    if "own" in effects:
        titles["own"] = f"Under {effects['own'].title}"
    rows = [row for key, title in titles.items() if key in effects for row in _effect_rows(facts, key, title)]
    rows += account_of(facts.methods).unweighted(facts.results)
    quantity = Column("Quantity", ("quantity", "analysis"), lambda row: row["quantity"], numeric=False)
    columns = [quantity, *facts.estimate_columns("Estimate")]
    return [Table("effects", "The primary analysis", columns, rows, " ".join(_notes(facts)))]


def section(facts: Facts) -> Iterator[Block]:
    """Yield the opening of the results: the table of effects, and any note on a model that fits badly."""
    yield Heading("results", "Results")
    yield from tables(facts)
    yield from worse_models(facts, "note")


def worse_models(facts: Facts, level: str) -> Iterator[Block]:
    """Yield a paragraph on outcome models that predict worse than none.

    They are clearly worse at the `level` "note", and slightly worse at "info".
    """
    worse = [each.finding for each in facts.notices if (each.code, each.level) == ("worse_than_none", level)]
    if worse:
        yield Paragraph(" ".join(worse))


def comparison(facts: Facts) -> Iterator[Block]:
    """Yield the table of the estimates from the weights alone and from the outcome models alone, if there are such."""
    estimates = by_label(facts.results.diagnostics.comparison)
    simpler = {
        "weighting_only": ("Weighting only", "The models behind the weights are right"),
        "outcome_only": ("Outcome models only", "The outcome models are right"),
    }
    rows = [
        {**estimates[key], "estimator": name, "needs": needs}
        for key, (name, needs) in simpler.items()
        if key in estimates
    ]
    if not rows:
        return
    needs = "The outcome models are right" if facts.methods.late_entry else "Either set of models is right"
    rows.append(row_of(facts.primary.numbers) | {"estimator": "Primary analysis", "needs": needs, STYLE: "strong"})
    columns = [t.text("Estimator", "estimator"), t.text("Valid if", "needs"), *facts.estimate_columns()[:2]]
    yield Table("comparison", f"Each half of the primary analysis alone{facts.words.in_unit}", columns, rows)


def summary(facts: Facts) -> Iterator[str]:
    """Yield the first page's sentences on the two arms' means, and on their ratios."""
    title = facts.words.mean_title
    sizes = {
        arm: f"{t.points(mean)}%" if title == "Proportion" else facts.size(mean)
        for arm, mean in facts.primary.arm_means["coef"].items()
    }
    yield f"The {title if title.isupper() else title.lower()} is {facts.both(sizes)}."
    trial, control = facts.primary.arm_means["coef"]
    if numbers.number(trial - control, facts.precision) != numbers.number(facts.primary.coef, facts.precision):
        pooled = facts.methods.n_splits > 1 and not facts.methods.filling.n_imputations
        why = "each is a median over sample splits" if pooled else "a proportion is held between 0 and 1"
        yield f"They do not differ by exactly the effect, since {why}."
    ratios = [
        f"the {numbers.RATIO_NAMES[name]} {facts.ratio(row)}"
        for name, row in _ratios(facts.primary).items()
        if name in ("risk_ratio", "odds_ratio")
    ]
    if ratios:
        yield f"That makes {' and '.join(ratios)}."
