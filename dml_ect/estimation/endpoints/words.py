"""The words for an outcome that is measured at visits. A time to event replaces those that differ for it."""

from dataclasses import replace

from ...cohort.patients import Patients
from ...common.labels import capital
from ...common.words import Words

WINDOW_STATUSES = {"Had a visit in the window": "with a visit in the window", "No visit in the window": "without"}


def visit_words(patients: Patients) -> Words:
    """Return the words of the patients' kind of controls, with those for a mean or for a proportion."""
    words = patients.groups.controls.words(patients.names)
    treatment = words.treatments["trial"]
    if patients.outcome.is_binary:
        words = replace(
            words,
            effect="effect, a difference in proportions,",
            effect_title="Difference in proportions",
            measure="the proportion with {outcome}",
            positive=f"A positive effect is a higher proportion with {treatment}.",
            mean_title="Proportion",
        )
    else:
        words = replace(words, positive=f"A positive effect is a higher mean with {treatment}.")
    return _for_windows(words, patients.outcome.windowed) if patients.outcome.windowed else words


def _for_windows(words: Words, windowed: tuple[str, ...]) -> Words:
    """Return the words if the `windowed` groups have dated visits.

    A patient with none in a window may not have left.
    """
    unobserved, observed, failures = dict(words.unobserved), dict(words.observed), dict(words.failures)
    for group, gamma, who in (("control", "gamma_r0", "controls"), ("trial", "gamma_r1", "trial patients")):
        if group in windowed:
            unobserved[gamma] = f"{capital(who)} with no visit in the window"
            observed[gamma] = f"{capital(who)} with one"
            failures[gamma] = f"the {who} with no visit in the window averaged {{shift}} than those with one"
    if "trial" in windowed:
        words = replace(words, jumpers="trial patients with no visit in the window kept no benefit")
    return replace(
        words,
        dropout="non-attendance",
        dropouts="missing outcomes",
        why_left="have no outcome",
        one_left="has no outcome",
        one_completed="has an outcome",
        completers="patients with an outcome",
        unobserved=unobserved,
        observed=observed,
        failures=failures,
    )
