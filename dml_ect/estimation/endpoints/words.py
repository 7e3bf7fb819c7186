"""The words of reports, plots and sentences that differ by design. An endpoint replaces those that differ for it."""

from typing import Any

from ...cohort import Patients
from ...common.labels import capital

WORDS: dict[str, Any] = {
    "effect": "effect",
    "effect_title": "Difference in means",
    "measure": "the mean of {outcome}",
    "unnamed": "“{}”",
    "positive": "A positive effect is a higher mean with {trial}.",
    "mean": "mean",
    "mean_title": "Mean",
    "ratios": {},
    "up": "higher",
    "down": "lower",
    "higher": "higher",
    "lower": "lower",
    "outcomes": "outcomes",
    "dropout": "dropout",
    "dropouts": "dropouts",
    "why_left": "left",
    "one_left": "dropped out",
    "one_completed": "completed",
    "completers": "completers",
    "unadjusted": "Difference between the completers’ means",
    "statuses": {"Completed": "completed", "Dropped out": "dropped out"},
    "unobserved": {"gamma_r0": "Controls who dropped out", "gamma_r1": "Trial patients who dropped out"},
    "observed": {"gamma_r0": "Controls who stayed", "gamma_r1": "Trial patients who stayed"},
    "jumpers": "trial patients who dropped out kept no benefit",
    "gamma_s": "the trial's patients, given {control}, would have averaged {{shift}} "
    "than comparable {external}controls",
    "gamma_r0": "the controls who dropped out averaged {shift} than those who stayed",
    "gamma_r1": "the trial's dropouts averaged {shift} than its comparable completers",
    "strategy": "Hypothetical for an event after which the outcome is missing: the outcome had the patient carried on "
    "like similar patients who stayed. Treatment policy for any event after which it was still measured.",
    "at_random": "Missing outcomes are assumed to be missing at random (MAR)",
    "models": "each arm’s chance of completing, and each arm’s outcome",
    "sources": (),
    "lost": "lack the outcome",
}
PROPORTIONS: dict[str, Any] = {
    "effect": "effect, a difference in proportions,",
    "effect_title": "Difference in proportions",
    "measure": "the proportion with {outcome}",
    "positive": "A positive effect is a higher proportion with {trial}.",
    "mean_title": "Proportion",
}
_SINGLE_ARM: dict[str, Any] = {
    "treated": "trial",
    "external": "",
    "groups": {"trial": "Trial", "control": "Controls"},
    "group_lines": {"trial": "Trial", "control": "Control"},
    "arms": {"trial": "Trial", "control": "External controls"},
    "one_patient": {"trial": "A trial patient", "control": "A control"},
    "lacks_visit": "Only one arm has that visit.",
}
_HYBRID: dict[str, Any] = {
    "treated": "treated",
    "external": "external ",
    "groups": {"trial": "Treated", "concurrent": "Concurrent", "control": "External"},
    "group_lines": {"trial": "Treated", "control": "External controls", "concurrent": "Concurrent controls"},
    "arms": {"trial": "Treated", "control": "All controls"},
    "one_patient": {
        "trial": "A treated patient",
        "control": "An external control",
        "concurrent": "A concurrent control",
    },
    "lacks_visit": "A group lacks that visit.",
}


def escaped(text: str) -> str:
    """Return a user's text so that it can stand in a template."""
    return text.replace("{", "{{").replace("}", "}}")


def general_words(patients: Patients) -> dict[str, Any]:
    """Return the words of one visit. ``titles`` has each group's, and ``treatments`` what each arm is given."""
    names, hybrid, study = patients.names, patients.concurrent is not None, patients.published
    words = WORDS | (_HYBRID if hybrid else _SINGLE_ARM) | (PROPORTIONS if patients.is_binary else {})
    titles = {"trial": capital(names.trial or words["groups"]["trial"])}
    for group, name in (({"concurrent": names.concurrent} if hybrid else {}) | {"control": names.control}).items():
        whose = study.name if study else f"{'External' if group == 'control' else 'Concurrent'} controls"
        titles[group] = whose + (f" ({name})" if name else "")
    trial = names.trial or "the trial’s treatment"
    control = names.concurrent or names.control or f"the {'comparator' if study else 'control treatment'}"
    words |= {
        "positive": words["positive"].format(trial=trial),
        "gamma_s": words["gamma_s"].format(control=escaped(control), **words),
    }
    words |= {"selected": f"Trial patients, had they been given {control}", "like": "The external controls"}
    if study is not None:
        words |= {
            "groups": {"trial": "Trial", "control": "Published"},
            "group_lines": {"trial": "Trial", "control": study.name},
        }
        words |= {
            "selected": f"The published study’s patients, had they been given {trial}",
            "like": "The weighted trial",
        }
        words |= {"models": "the trial’s chance of completing, and its outcome"}
        words["gamma_s"] = (
            f"the published study's patients, given {escaped(trial)}, would have averaged {{shift}} than comparable "
            "trial patients"
        )
    in_unit = f" ({names.unit})" if names.unit else ""
    words |= {"titles": titles, "treatments": {"trial": trial, "control": control}, "unit": names.unit}
    words |= {"followed": [titles[group] for group in patients.followed]}
    words |= {"with": {arm: f"With {name}" for arm, name in words["treatments"].items()}}
    return words | {"in_unit": in_unit, "effect_axis": f"Estimated effect{in_unit}"}


WINDOW_STATUSES = {"Had a visit in the window": "with a visit in the window", "No visit in the window": "without"}
PUBLISHED_STATUSES = {"Outcome as published": "with the outcome as published"}


def window_words(groups: tuple[str, ...]) -> dict[str, Any]:
    """Return the words that differ if some groups have dated visits. One who has none in a window may not have left."""
    if not groups:
        return {}
    words: dict[str, Any] = {"dropout": "non-attendance", "dropouts": "missing outcomes", "why_left": "have no outcome"}
    words |= {"one_left": "has no outcome", "one_completed": "has an outcome", "completers": "patients with an outcome"}
    words |= {"unobserved": dict(WORDS["unobserved"]), "observed": dict(WORDS["observed"])}
    for group, gamma, who in (("control", "gamma_r0", "controls"), ("trial", "gamma_r1", "trial patients")):
        if group in groups:
            words["unobserved"][gamma] = f"{capital(who)} with no visit in the window"
            words["observed"][gamma] = f"{capital(who)} with one"
            words[gamma] = f"the {who} with no visit in the window averaged {{shift}} than those with one"
    return words | (
        {"jumpers": "trial patients with no visit in the window kept no benefit"} if "trial" in groups else {}
    )
