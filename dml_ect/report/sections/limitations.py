"""What limits this analysis, from its own data and results."""

from collections.abc import Callable, Iterator, Sequence
from datetime import date

from ...common.checks import counted
from ...common.numbers import p_value
from ..document import Block, Heading, Paragraph, Ref
from ..tables import Row, records
from .controls import account_of
from .facts import Facts, listed
from .notices import accepted_table, merged

_BALANCED, _FEW_EFFECTIVE = 0.1, 30


def missing_outcomes(facts: Facts) -> str:
    """Return the text on how many of each group lack the outcome, as far as that is known."""
    data, words = facts.results.data, facts.words
    dropouts = {group: data.dropouts[group] for group in words.titles if group in data.dropouts}
    if any(dropouts.values()):
        shares = [
            f"{count:,} ({count / data.totals[group]:.0%}) of {words.whom[group]}" for group, count in dropouts.items()
        ]
        return f"In all, {listed(shares)} {words.lost}."
    if words.horizon:
        return f"Nobody was censored before {words.horizon}."
    return "No patient lacks the outcome." if "control" in dropouts else "No trial patient lacks the outcome."


def _worst(baseline: Sequence[Row], when: str) -> Row | None:
    """Return the row of a `baseline` table with the largest standardised difference, "before" or "after" weighting."""
    return max((row for row in baseline if row.get(when) is not None), key=lambda row: abs(row[when]), default=None)


def _balance_rows(facts: Facts) -> Sequence[Row]:
    """Return the rows of the balance at baseline, or none if nothing was adjusted for."""
    return account_of(facts.methods).balance(facts.results) if facts.methods.adjusted else []


def poor_balance(facts: Facts) -> bool:
    """Tell whether weighting leaves a covariate out of balance, or has made the worst difference larger."""
    before, after = (_worst(_balance_rows(facts), when) for when in ("before", "after"))
    return bool(before and after and round(abs(after["after"]), 2) > min(_BALANCED, round(abs(before["before"]), 2)))


def balance_sentence(baseline: Sequence[Row], label: Callable[[str], str]) -> str:
    """Return the sentence on what weighting does to the largest standardised difference in a `baseline` table.

    `label` names a covariate.
    """
    before, after = (_worst(baseline, when) for when in ("before", "after"))
    if before is None or after is None:
        return "No covariate is adjusted for."
    worst, was, earlier = (round(abs(value), 2) for value in (after["after"], after["before"], before["before"]))
    if not (worst or earlier):
        return "The groups show no standardised difference at baseline, with or without weighting."
    if not worst:
        return f"Weighting removes every standardised difference at baseline, of which the largest was {earlier:.2f}."
    text = (
        f"After weighting, the largest standardised difference at baseline is {worst:.2f}, in "
        f"{label(after['covariate'])}."
    )
    if worst > earlier:
        return f"{text} Weighting has made the balance worse: the largest was {earlier:.2f} before."
    if worst > max(was, _BALANCED):
        return f"{text} Weighting has made that one worse, from {was:.2f}. The largest before was {earlier:.2f}."
    return f"{text} Before it, the largest was {earlier:.2f}."


def worst_balance(facts: Facts) -> str:
    """Return the sentence on the covariate that weighting leaves least balanced."""
    return balance_sentence(_balance_rows(facts), facts.names.label)


def _confounding(facts: Facts) -> Iterator[str]:
    """Yield what the lack of randomisation means for the result, unless no external control counts."""
    results, adjusted = facts.results, facts.methods.adjusted
    if results.borrowing and results.borrowing.weight == 0:
        return
    covariates = "one covariate" if len(adjusted) == 1 else f"{len(adjusted):,} covariates"
    alike = f"only in the {covariates} adjusted for" if adjusted else "in nothing"
    text = (
        f"The comparison with {facts.words.whom['control']} is not randomised, and the groups are made alike {alike}."
    )
    tipping, *benchmarks = records(results.bias_benchmarks)
    if tipping["size"] is not None:
        text += f" A bias of {facts.size(tipping['size'])} would remove the significance."
        single = (row for row in benchmarks if row["kind"] not in ("all", "selection on the outcome"))
        larger = next((row for row in single if (row["size"] or 0) >= tipping["size"]), None)
        if larger:
            title = larger["title"][0].lower() + larger["title"][1:]
            text += f" The data show one as large: {title} is a shift of {facts.size(larger['size'])}."
    yield text
    yield from account_of(facts.methods).limitations(results)


def _sources(facts: Facts) -> Iterator[str]:
    """Yield the limitations that come from when the patients were followed."""
    data = facts.results.data
    ours, theirs = data.periods.get("trial"), data.periods.get("control")
    if ours and theirs:
        apart = max(abs(date.fromisoformat(a) - date.fromisoformat(b)) for a, b in zip(ours, theirs, strict=True))
        overlap = "do not overlap" if theirs[1] < ours[0] or ours[1] < theirs[0] else "differ"
        if apart.days > 365:
            yield (
                f"The external controls started between {theirs[0]} and {theirs[1]}, and the trial’s patients between "
                f"{ours[0]} and {ours[1]}. The periods {overlap}, so a change in care or diagnosis over time can pass "
                "for an effect."
            )
    if facts.methods.late_entry:
        late = counted(int(facts.results.diagnostics.entry["late"].sum()), "patient")
        yield f"Follow-up began after time zero for {late}. That is taken to say nothing about the outcome."
    if data.visit_timing:
        yield "Visits did not all fall on their target days, and the outcomes are not adjusted for that."


def _analysis(facts: Facts) -> Iterator[str]:
    """Yield the limitations that come from missing values, the weights and the models."""
    results, gaps = facts.results, facts.results.missing_covariates
    if any(results.data.dropouts.values()):
        yield f"{missing_outcomes(facts)} {facts.words.at_random}, which the data cannot test."
    if gaps:
        names = listed(facts.methods.labels(dict.fromkeys(gaps.gaps["covariate"])), 5)
        how = "imputed as if missing at random" if gaps.n_imputations else "not imputed, which leaves confounding in"
        yield f"Some values of {names} are missing. They are {how}."
    if poor_balance(facts):
        yield f"{worst_balance(facts)} The outcome models adjust for what remains."
    if results.population and results.population.extrapolated >= 0.05:
        yield (
            f"For {results.population.extrapolated:.0%} of the target population the controls give no close "
            "comparison, so a model extrapolates."
        )
    for arm, (size, seen) in results.diagnostics.weights[["ess", "completers"]].iterrows():
        whose = "trial’s" if arm == "trial" else "controls’"
        if size < _FEW_EFFECTIVE and round(size) == seen:
            yield f"Only {seen:.0f} of the {whose} outcomes are observed."
        elif size < _FEW_EFFECTIVE:
            yield f"As weighted, the {whose} observed outcomes are worth only {size:.0f} patients."
    check = results.all_follow_up.proportional_hazards if results.all_follow_up else None
    if check and check["pval"] < 1 - results.level:
        yield (
            f"The hazards are not proportional (p {p_value(check['pval'])}), so a hazard ratio depends on the length "
            "of follow-up. The restricted mean needs no such assumption."
        )


def section(facts: Facts) -> Iterator[Block]:
    """Yield the section on the analysis's limitations, with any findings that the analyst accepted."""
    yield Heading("limitations", "Limitations")
    limitations = [*_confounding(facts), *_sources(facts), *_analysis(facts), *facts.results.config["limitations"]]
    yield from (Paragraph(text, style="bullet") for text in limitations)
    count = len(merged(facts.notices, "warning"))
    if count:
        yield Paragraph(f"The checks raised {counted(count, 'warning')}. See ", Ref("summary"), ".", style="bullet")
    yield from accepted_table(facts.notices)
