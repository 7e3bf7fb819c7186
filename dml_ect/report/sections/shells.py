"""The report's main tables as a plan shows them: with their rows and columns, and no numbers."""

from collections.abc import Iterator, Mapping, Sequence

from ...analyses.planning.methods import Methods
from ...cohort.gaps import MISSING_LEVEL
from ...common.labels import capital, in_full
from ...common.numbers import RATIO_NAMES, percent
from ...estimation.nuisances.plan import ARM_DIGITS
from ..tables import Column, Table, text
from .controls import account_of
from .sensitivity import STRATEGIES

_EMPTY = {"interval": "xx to xx", "p": "x.xxxx"}


def _shell(key: str, title: str, first: str, rows: Sequence[str], columns: Sequence[str]) -> list[Table]:
    """Return a table with these `rows` under the heading `first`, and empty `columns`. Without rows there is none."""

    def blank(heading: str) -> Column:
        return Column(heading, ("row",), lambda _: _EMPTY.get(heading.split()[-1], "xx"))

    table = Table(key, title, [text(first, "row"), *map(blank, columns)], [{"row": each} for each in rows])
    return [table] if rows else []


def shells(methods: Methods, subgroups: Mapping[str, Mapping[str, object]]) -> Iterator[Table]:
    """Yield the shell of each main table. `subgroups` has each covariate's groups."""
    words, interval = methods.words, f"{percent(methods.settings['level'])} interval"
    effect, unit, arms = ["Effect", interval, "p"], words.in_unit, list(words.with_treatment.values())
    followed = [words.titles[group] for group in methods.followed]
    yield from _shell("statuses", "How follow-up ended", "Status", list(words.statuses), followed)
    rows = [
        words.effect_title + unit,
        *(f"{words.mean_title} with {name}" for name in words.treatments.values()),
    ]
    rows += list(words.ratios.values()) + [
        capital(RATIO_NAMES[name]) for name in ("risk_ratio", "odds_ratio") if methods.two_valued
    ]
    rows += account_of(methods).more_effects()
    yield from _shell(
        "effects", "The primary analysis", "Quantity", rows, ["Estimate", "Standard error", interval, "p"]
    )
    if "survival" in methods.analyses:
        times = [f"{time:g}" for time in methods.landmarks]
        yield from _shell("landmarks", f"Patients {words.free}, %", f"Time{unit}", times, [*arms, "Difference", "p"])
        columns = [
            "Weighted, all follow-up",
            f"Adjusted, up to {words.horizon}",
            f"Unadjusted, up to {words.horizon}",
        ]
        yield from _shell(
            "medians", words.median + unit, "Treatment", list(map(capital, words.treatments.values())), columns
        )
    if len(methods.visits) > 1 and "control" in methods.controls.modelled_arms:
        yield from _shell(
            "visits", f"The primary analysis at each visit{unit}", "Visit", methods.visits, [*arms, *effect]
        )
    if "supportive" in methods.analyses:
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
        "by_registry",
        f"Each registry{unit}",
        "Registry",
        methods.registries,
        ["Effect with it alone", "Effect without it"],
    )
    imputed = [MISSING_LEVEL] if methods.settings["missing_covariates"] == "impute" else []
    known = {name: [group for group in groups if group not in imputed] for name, groups in subgroups.items()}
    rows = [
        f"{methods.names.label(name)}: {in_full(group, groups)}" for name, groups in known.items() for group in groups
    ]
    yield from _shell("subgroups", f"The effect in subgroups{unit}", "Group", rows, [*effect[:2], "Interaction, p"])
    rows = [capital(methods.variable), *methods.settings["outcomes"]] if methods.settings["outcomes"] else []
    yield from _shell("outcomes", "All the outcomes", "Outcome", rows, [*effect, "Adjusted p"])
    rows = [
        words.selected,
        *(words.unobserved[f"gamma_r{ARM_DIGITS[arm]}"] for arm in reversed(methods.controls.modelled_arms)),
    ]
    yield from _shell(
        "overturn",
        "What would overturn the result",
        "Patients whose outcome is unobserved",
        rows,
        [f"Shift that removes the significance{unit}"],
    )
    rows = [
        name
        for key, (name, _) in STRATEGIES.items()
        if key in ("primary", "j2r", *methods.strategies) and methods.controls.has_reference
    ]
    yield from _shell(
        "strategies", f"Supplementary analyses: reference-based estimands{unit}", "Assumption", rows, effect
    )
    rows = list(methods.settings["negative_controls"])
    yield from _shell(
        "negative_controls", "Negative control outcomes", "Negative control", rows, ["Difference", interval, "p"]
    )
