"""The words that differ for a time to event."""

from collections.abc import Sequence
from dataclasses import replace

from ....common.labels import capital
from ....common.words import Words, escaped


def survival_words(general: Words, horizon: float, unit: str | None, causes: Sequence[str], named: str | None) -> Words:
    """Return the `general` words, changed for a time to event.

    `named` is what the event is called, if that is known.
    """
    unit, competing = unit or general.unit or "time units", len(causes) > 1
    until = f"{horizon:g} {unit}"
    # A bare code would mean nothing in prose.
    first = "the event of interest" if " = " in causes[0] else repr(causes[0])
    event = named or (first if competing else "the event")
    if event.lower() == "death" and not competing:
        free, time, median, had_event = "alive", "survival time", "Median survival", {"Died": "deaths"}
    else:
        free = f"free of {event}" if named or competing else "event-free"
        time, median = f"time {free}" if named else "event-free time", f"Median time to {event}"
        had_event = {capital(named) if named else "Had the event": "events"}
    for_shift = f"{escaped(free)} for {{shift}}"
    at_horizon = "Event-free" if competing else capital(free)
    hazards = "every cause" if competing else event
    words = replace(
        general,
        unit=unit,
        horizon=until,
        event=event,
        free=free,
        median=median,
        effect=f"difference in restricted mean survival time, up to {until},",
        effect_title="Difference in restricted mean survival time",
        effect_label="RMST gain",
        measure=f"{{outcome}}, as the restricted mean survival time (RMST) up to {escaped(until)}",
        unnamed=f"the time to {escaped(event)}" + ("" if named else " (“{}”)"),
        positive=f"The effect is the {time} gained in that period, on average.",
        mean="restricted mean",
        mean_title="RMST",
        ratios={"mean_ratio": "Ratio of RMST", "hazard_ratio": f"Hazard ratio, up to {until}"},
        up="longer",
        down="less",
        higher="longer",
        lower="shorter",
        outcomes=time.replace("time", "times", 1),
        dropout="censoring",
        dropouts="censoring",
        why_left="were censored",
        lost=f"were censored before {until}",
        one_left="was censored",
        one_completed="was not censored",
        completers="uncensored patients",
        statuses={
            **had_event,
            f"{at_horizon} at {until}": "event-free at the horizon",
            "Censored earlier": "censored before it",
        },
        unobserved={"gamma_r0": "Censored controls", "gamma_r1": "Censored trial patients"},
        observed={"gamma_r0": "Controls still followed", "gamma_r1": "Trial patients still followed"},
        jumpers="censored trial patients had the controls’ hazard from then on",
        failures={
            "gamma_s": general.failures["gamma_s"].replace("averaged {shift}", f"been {for_shift}"),
            "gamma_r0": f"the censored controls were {for_shift} than those still followed",
            "gamma_r1": f"the trial's censored patients were {for_shift} than those still followed",
        },
        strategy="Hypothetical for an event at which follow-up is censored: the time had the patient carried on "
        "like similar patients who were still followed. Treatment policy for any event after which follow-up went on.",
        at_random="Censoring is assumed to be at random (independent)",
        models=general.models.replace("chance of completing", "hazard of censoring").replace(
            "outcome", f"hazard of {hazards}"
        ),
        sources=("royston",),
    )
    return _competing_words(words) if competing else words


def _competing_words(words: Words) -> Words:
    """Return the `words` of a time to event, changed for one that has competing events."""
    first, *rest = words.statuses.items()
    return replace(
        words,
        effect=f"reduction in time lost to {words.event}, up to {words.horizon},",
        effect_title="Reduction in time lost to the event",
        effect_label="Time gained",
        measure=f"{{outcome}}, as the mean time lost to {escaped(words.event)} up to {escaped(words.horizon)}",
        positive="A positive effect is less time lost. A patient with a competing event loses none to that cause.",
        mean_title="Time without the event",
        ratios={
            "mean_ratio": "Ratio of those times",
            "hazard_ratio": f"Cause-specific hazard ratio, up to {words.horizon}",
        },
        statuses=dict([first, ("Had a competing event", "competing events"), *rest]),
        strategy=f"{words.strategy} A competing event is not censoring: the event of interest counts only if it "
        "comes first.",
        sources=("andersen",),
    )
