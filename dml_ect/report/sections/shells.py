"""The report's main tables as a plan shows them: with their rows and columns, and no numbers."""

from collections.abc import Iterator, Mapping, Sequence

from ...analyses.methods import Methods
from ...cohort.gaps import MISSING_LEVEL
from ...common.labels import capital, in_full
from ...common.numbers import RATIO_NAMES, percent
from ..tables import Column, Table, text
from .sensitivity import STRATEGIES

_EMPTY = {"interval": "xx to xx", "p": "x.xxxx"}


def _shell(key: str, title: str, first: str, rows: Sequence[str], columns: Sequence[str]) -> list[Table]:
    def blank(heading: str) -> Column:
        return Column(heading, ("row",), lambda _: _EMPTY.get(heading.split()[-1], "xx"))

    return [Table(key, title, [text(first, "row"), *map(blank, columns)], [{"row": each} for each in rows])] * bool(
        rows
    )


def shells(d: Methods, subgroups: Mapping[str, Mapping[str, object]]) -> Iterator[Table]:
    words, interval = d.words, f"{percent(d.settings['level'])} interval"
    effect, unit, arms = ["Effect", interval, "p"], words["in_unit"], list(words["with"].values())
    yield from _shell("statuses", "How follow-up ended", "Status", list(words["statuses"]), words["followed"])
    rows = [
        words["effect_title"] + unit,
        *(f"{words['mean_title']} with {name}" for name in words["treatments"].values()),
    ]
    rows += list(words["ratios"].values()) + [
        capital(RATIO_NAMES[name]) for name in ("risk_ratio", "odds_ratio") if d.two_valued
    ]
    rows += ["The trial alone"] * (d.randomised is not None)
    yield from _shell(
        "effects", "The primary analysis", "Quantity", rows, ["Estimate", "Standard error", interval, "p"]
    )
    if "survival" in d.analyses:
        times = [f"{time:g}" for time in d.landmarks]
        yield from _shell("landmarks", f"Patients {words['free']}, %", f"Time{unit}", times, [*arms, "Difference", "p"])
        columns = [
            "Weighted, all follow-up",
            f"Adjusted, up to {words['horizon']}",
            f"Unadjusted, up to {words['horizon']}",
        ]
        yield from _shell(
            "medians", words["median"] + unit, "Treatment", list(map(capital, words["treatments"].values())), columns
        )
    if len(d.visits) > 1 and d.published is None:
        yield from _shell("visits", f"The primary analysis at each visit{unit}", "Visit", d.visits, [*arms, *effect])
    if "supportive" in d.analyses:
        rows = [
            "Primary analysis",
            "Overlap weights",
            "Trimming",
            "Plain weighting",
            "Matching",
            "Regression",
            "Unadjusted",
        ]
        yield from _shell("supportive", f"Supportive analyses{unit}", "Analysis", rows, effect)
    yield from _shell(
        "by_registry", f"Each registry{unit}", "Registry", d.registries, ["Effect with it alone", "Effect without it"]
    )
    imputed = [MISSING_LEVEL] * (d.settings["missing_covariates"] == "impute")
    known = {name: [group for group in groups if group not in imputed] for name, groups in subgroups.items()}
    rows = [f"{d.names.label(name)}: {in_full(group, groups)}" for name, groups in known.items() for group in groups]
    yield from _shell("subgroups", f"The effect in subgroups{unit}", "Group", rows, [*effect[:2], "Interaction, p"])
    rows = [capital(d.variable), *d.settings["outcomes"]] if d.settings["outcomes"] else []
    yield from _shell("outcomes", "All the outcomes", "Outcome", rows, [*effect, "Adjusted p"])
    rows = [words["selected"], *list(words["unobserved"].values())[bool(d.published) :]]
    yield from _shell(
        "overturn",
        "What would overturn the result",
        "Patients whose outcome is unobserved",
        rows,
        [f"Shift that removes the significance{unit}"],
    )
    rows = [
        name for key, (name, _) in STRATEGIES.items() if key in ("primary", "j2r", *d.strategies) and not d.published
    ]
    yield from _shell(
        "strategies", f"Supplementary analyses: reference-based estimands{unit}", "Assumption", rows, effect
    )
    rows = list(d.settings["negative_controls"])
    yield from _shell(
        "negative_controls", "Negative control outcomes", "Negative control", rows, ["Difference", interval, "p"]
    )
