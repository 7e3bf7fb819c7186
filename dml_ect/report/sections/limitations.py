"""What limits this analysis, from its own data and results."""

from collections.abc import Iterator, Sequence
from datetime import date
from typing import Any

from ...common.checks import counted
from ...common.numbers import p_value
from ..document import Block, Heading, Paragraph, Ref
from ..tables import Row
from .facts import Facts, listed
from .notices import accepted_table, merged

_BALANCED, _FEW_EFFECTIVE = 0.1, 30


def whom(words: dict[str, Any], group: str) -> str:
    """Name a group's patients in a sentence."""
    controls = "the published patients" if words["groups"]["control"] == "Published" else "the external controls"
    return {"trial": f"the {words['treated']} patients", "concurrent": "the concurrent controls"}.get(group, controls)


def missing_outcomes(facts: Facts) -> str:
    counts = {
        group: row for group in facts.titles if (row := facts["data"]["counts"][group])["dropped_out"] is not None
    }
    if not any(row["dropped_out"] for row in counts.values()):
        return (
            f"No {'trial ' * ('control' not in counts)}patient lacks the outcome."
            if "horizon" not in facts.words
            else f"Nobody was censored before {facts.words['horizon']}."
        )
    shares = [
        f"{row['dropped_out']:,} ({row['dropped_out'] / row['total']:.0%}) of {whom(facts.words, group)}"
        for group, row in counts.items()
    ]
    return f"In all, {listed(shares)} {facts.words['lost']}."


def _worst(baseline: Sequence[Row], when: str) -> Row | None:
    return max((row for row in baseline if row.get(when) is not None), key=lambda row: abs(row[when]), default=None)


def _balance_rows(facts: Facts) -> Sequence[Row]:
    rows: Sequence[Row] = facts["published"]["balance"] if facts.get("published") else facts["data"]["baseline"]
    return rows if facts.results.methods.adjusted else []


def poor_balance(facts: Facts) -> bool:
    """Tell whether weighting leaves a covariate out of balance, or has made the worst difference larger."""
    before, after = (_worst(_balance_rows(facts), when) for when in ("before", "after"))
    return bool(before and after and round(abs(after["after"]), 2) > min(_BALANCED, round(abs(before["before"]), 2)))


def balance_sentence(baseline: Sequence[Row], label: Any) -> str:
    before, after = (_worst(baseline, when) for when in ("before", "after"))
    if before is None or after is None:
        return "No covariate is adjusted for."
    worst, was, earlier = (round(abs(value), 2) for value in (after["after"], after["before"], before["before"]))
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
    return balance_sentence(_balance_rows(facts), facts.names.label)


def _confounding(facts: Facts) -> Iterator[str]:
    d, rows = facts.results.methods, facts["bias_benchmarks"]
    weight = (facts.get("borrowing") or {}).get("weight", 1.0)
    if weight == 0:
        return
    alike = f"only in the {counted(len(d.adjusted), 'covariate')} adjusted for" if d.adjusted else "in nothing"
    text = (
        f"The comparison with {whom(facts.words, 'control')} is not randomised, and the groups are made alike {alike}."
    )
    larger = [
        row
        for row in rows[1:]
        if row["kind"] not in ("all", "selection on the outcome") and (row["size"] or 0) >= (rows[0]["size"] or 0)
    ]
    if rows[0]["size"] is not None:
        text += f" A bias of {facts.size(rows[0]['size'])} would remove the significance."
        if larger:
            text += (
                f" The data show one as large: {larger[0]['title'][0].lower()}{larger[0]['title'][1:]} is a shift of "
                f"{facts.size(larger[0]['size'])}."
            )
    yield text
    if (study := facts.get("published")) is not None:
        others = listed(d.labels(study["not_reported"]))
        yield (
            "Only summaries of the controls are known. Every factor that predicts the outcome must be among the "
            "published figures, and neither overlap nor the controls’ missing outcomes can be examined."
            + f" The publication does not report {others}." * bool(others)
            + " Its patients’ times were rebuilt from a figure." * (study["rebuilt"] is not None)
        )


def _sources(facts: Facts) -> Iterator[str]:
    ours, theirs = (facts["data"]["periods"].get(group) for group in ("trial", "control"))
    if (
        ours
        and theirs
        and max(abs(date.fromisoformat(a) - date.fromisoformat(b)) for a, b in zip(ours, theirs, strict=True)).days
        > 365
    ):
        overlap = "do not overlap" if theirs[1] < ours[0] or ours[1] < theirs[0] else "differ"
        yield (
            f"The external controls started between {theirs[0]} and {theirs[1]}, and the trial’s patients between "
            f"{ours[0]} and {ours[1]}. The periods {overlap}, so a change in care or diagnosis over time can pass for "
            "an effect."
        )
    if facts.results.methods.late_entry:
        late = sum(row["late"] for row in facts["diagnostics"]["entry"].values())
        yield (
            f"Follow-up began after time zero for {counted(late, 'patient')}. That is taken to say nothing about the "
            "outcome."
        )
    if facts["data"]["visit_timing"]:
        yield "Visits did not all fall on their target days, and the outcomes are not adjusted for that."


def _analysis(facts: Facts) -> Iterator[str]:
    d, gaps = facts.results.methods, facts.get("missing_covariates")
    if any(row["dropped_out"] for row in facts["data"]["counts"].values()):
        yield f"{missing_outcomes(facts)} {facts.words['at_random']}, which the data cannot test."
    if gaps:
        names = listed(d.labels(dict.fromkeys(row["covariate"] for row in gaps["gaps"])), 5)
        how = (
            "They are imputed as if missing at random"
            if gaps["n_imputations"]
            else "They are not imputed, which leaves confounding in"
        )
        yield f"Some values of {names} are missing. {how}."
    if poor_balance(facts):
        yield f"{worst_balance(facts)} What weighting leaves is left to the outcome models."
    if (share := (facts.get("population") or {}).get("extrapolated", 0.0)) >= 0.05:
        yield (
            f"For {share:.0%} of the target population the controls give no close comparison, so a model extrapolates."
        )
    for arm, row in facts["diagnostics"]["weights"].items():
        if row["ess"] < _FEW_EFFECTIVE:
            whose = "trial’s" if arm == "trial" else "controls’"
            yield f"As weighted, the {whose} observed outcomes are worth only {row['ess']:.0f} patients."
    if (check := (facts.get("all_follow_up") or {}).get("proportional_hazards")) and check[
        "pval"
    ] < 1 - facts.results.level:
        yield (
            f"The hazards are not proportional (p {p_value(check['pval'])}), so a hazard ratio depends on the length "
            "of follow-up. The restricted mean needs no such assumption."
        )


def section(facts: Facts) -> Iterator[Block]:
    yield Heading("limitations", "Limitations")
    found = [*_confounding(facts), *_sources(facts), *_analysis(facts), *facts["config"]["limitations"]]
    yield from (Paragraph(text, style="bullet") for text in found)
    if count := len(merged(facts.notices, "warning")):
        yield Paragraph(f"The checks raised {counted(count, 'warning')}. See ", Ref("summary"), ".", style="bullet")
    yield from accepted_table(facts.notices)
