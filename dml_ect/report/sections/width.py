"""What the interval allows for."""

from collections.abc import Iterator

import numpy as np

from ...analyses.planning.methods import Methods
from ...common.labels import capital
from ...common.numbers import number
from ...estimation.inference.sources import ENOUGH_SITES
from ...estimation.scores.beyond_noise import FULL_ALLOWANCE, NO_ALLOWANCE
from ...estimation.scores.few_events import ENOUGH_EVENTS, FEW_EVENTS
from .. import tables as t
from ..document import Block, Paragraph
from ..tables import Table, by_label
from .citations import Cited
from .facts import Facts, listed

# Standard deviations between sources, over that between patients. benchmarks/scorecard.py measures them.
PUBLIC_SPREADS = {"hospitals": 0.26, "countries": 0.18}

_CAUSES = {
    "patients": "chance differences between patients",
    "sites": "chance differences between sites",
    "registries": "chance differences between registries",
    "extrapolation": "extrapolation beyond the controls",
    "drift": "the stated drift",
    "few events": "the small number of events",
}


def summary(facts: Facts) -> Iterator[str]:
    """Yield the first page's sentence on what the interval allows for."""
    width, causes = facts.results.interval, list(facts.results.interval.causes.index)
    by_chance = [cause for cause in causes if cause in ("patients", "sites", "registries")]
    others = [_CAUSES[cause] for cause in causes if cause not in by_chance]
    text = f"The effect’s interval allows for chance differences between {listed(by_chance)}"
    text += "".join(f", and for {other}" for other in others)
    borrows = facts.results.borrowing is None or facts.results.borrowing.weight > 0
    yield f"{text}, but not for any between sites or sources." if borrows and not width.shows_spread else f"{text}."


def _in_sds(facts: Facts, spread: float) -> str:
    """Return a `spread` as text, in the outcome's units and relative to the spread between patients."""
    size, sd = facts.results.endpoint.written(number(spread, facts.precision)), facts.results.interval.residual_sd
    return f"{size} ({spread / sd:.2f} of that between patients)" if sd else size


def _spreads(facts: Facts) -> Iterator[str]:
    """Yield the sentences on how far sources differ, or on how far they would have to."""
    width = facts.results.interval
    if width.sites:
        counts = [f"{count:,} for {facts.words.whom[group]}" for group, count in width.sites.items()]
        yield f"The number of sites is {listed(counts)}."
    for name, spread in (("sites", width.between_sites), ("registries", width.between_registries)):
        if spread == 0:
            yield f"Given the covariates, the {name} differ no more than chance among their patients explains."
        elif np.isfinite(spread):
            yield f"Given the covariates, the standard deviation between {name} is {_in_sds(facts, spread)}."
    if np.isfinite(width.overturning_spread):
        yield (
            "One source of controls cannot show how far sources differ by chance. The result would stop being "
            f"significant at a standard deviation between sources of {_in_sds(facts, width.overturning_spread)}. For "
            "comparison, the public data of the International Stroke Trial give a ratio of "
            f"{PUBLIC_SPREADS['hospitals']:.2f} between hospitals and "
            f"{PUBLIC_SPREADS['countries']:.2f} between countries."
        )


def tables(facts: Facts) -> list[Table]:
    """Return the table that splits the interval's width by cause, if it has more than one."""
    causes = by_label(facts.results.interval.causes)
    if len(causes) == 1:
        return []
    rows = [{**row, "cause": capital(_CAUSES[cause])} for cause, row in causes.items()]
    columns = [
        t.text("The interval allows for", "cause"),
        t.interval(f"{facts.level} interval", facts.precision),
        t.number("Added width", "width", facts.precision),
        t.share("Share of the width", "share", 0),
    ]
    note = "Each row’s interval also allows for the causes above it. The last is that of the primary analysis."
    return [Table("interval_width", f"The width of the interval, by cause{facts.words.in_unit}", columns, rows, note)]


def section(facts: Facts) -> Iterator[Block]:
    """Yield the paragraph on the spread between sources, and the table of the interval's width."""
    sentences = list(_spreads(facts))
    if sentences:
        yield Paragraph(" ".join(sentences))
    yield from tables(facts)


def methods_section(methods: Methods, cite: Cited) -> Iterator[Block]:
    """Yield the methods' paragraph on the allowances that this analysis can make."""
    sentences = []
    if methods.has_sites:
        sentences.append(
            f"Each “{methods.names.label(methods.cluster)}” is taken to add a random effect. Its variance is estimated "
            "by restricted maximum likelihood from the weighted residuals, and the cluster-robust variance is used "
            f"where that is larger, or if every group has {ENOUGH_SITES} effective sites."
        )
    if methods.registries:
        sentences.append("Each registry, and the trial as one more source, is taken to add a random effect.")
    if methods.has_sites or methods.registries:
        sentences.append("Intervals then use Student’s t, with Satterthwaite’s degrees of freedom.")
    if methods.small_trial:
        sentences.append(
            "As the trial is small, a regression on the covariates removes what imbalance the weights leave."
        )
    if methods.has_few_treated and (methods.has_sites or methods.registries):
        sentences.append("The degrees of freedom also allow for the small number of treated patients.")
    elif methods.has_few_treated:
        sentences.append("Intervals use Student’s t, as there are few treated patients.")
    if methods.plan.normalize and "all_follow_up" in methods.analyses:
        sentences.append(
            f"If a group has {FEW_EVENTS} events or fewer, the variance gains that of two further events; below "
            f"{ENOUGH_EVENTS} it gains a part of that."
        )
    if methods.plan.normalize and "population" in methods.analyses:
        sentences.append(
            f"If {FULL_ALLOWANCE:.0%} or more of the target population is extrapolated, the interval is widened to "
            f"hold that of the overlap population; from {NO_ALLOWANCE:.0%} it goes part of the way."
        )
    if sentences:
        yield Paragraph(" ".join(sentences))
