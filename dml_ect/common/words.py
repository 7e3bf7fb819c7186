"""The words of reports, plots and sentences that differ with the kind of controls or of follow-up."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Words:
    """The words for one analysis. The defaults are those for one visit, against external controls' own rows.

    Dicts are keyed by group ("trial", "control", "concurrent"), by arm ("trial", "control"), or by gamma.

    Attributes
    ----------
    titles, groups, group_lines, arms, one_patient, whom : dict
        A group's name as a full title, as a short heading and in the terminal; an arm's name; one of a group's
        patients; and all of them, within a sentence.
    treatments : dict
        What each arm is given, as it stands in a sentence.
    selected, like : str
        The patients whose outcome gamma_S concerns, and those whom they are assumed to fare like.
    unobserved, observed : dict
        The same two for each gamma of dropout.
    failures : dict
        For each gamma, a clause that says how its assumption fails, with a place for the size of the ``shift``.
    up, down, higher, lower : str
        The direction of such a shift, in that clause and in a table.
    statuses : dict
        Each final status as a title, with the phrase that follows its count.
    horizon, event, free, median : str
        For a time to event: the horizon with its unit, the event, being without it, and the median's title. They are
        otherwise empty.
    """

    titles: dict[str, str]
    treatments: dict[str, str]
    selected: str
    failures: dict[str, str]
    unit: str | None
    like: str = "The external controls"
    treated: str = "trial"
    groups: dict[str, str] = field(default_factory=lambda: {"trial": "Trial", "control": "Controls"})
    group_lines: dict[str, str] = field(default_factory=lambda: {"trial": "Trial", "control": "Control"})
    arms: dict[str, str] = field(default_factory=lambda: {"trial": "Trial", "control": "External controls"})
    one_patient: dict[str, str] = field(default_factory=lambda: {"trial": "A trial patient", "control": "A control"})
    whom: dict[str, str] = field(
        default_factory=lambda: {"trial": "the trial patients", "control": "the external controls"}
    )
    lacks_visit: str = "Only one arm has that visit."
    models: str = "each arm’s chance of completing, and each arm’s outcome"

    effect: str = "effect"
    effect_title: str = "Difference in means"
    effect_label: str = "Estimated effect"
    measure: str = "the mean of {outcome}"
    unnamed: str = "“{}”"
    positive: str = ""
    mean: str = "mean"
    mean_title: str = "Mean"
    ratios: dict[str, str] = field(default_factory=dict)
    up: str = "higher"
    down: str = "lower"
    higher: str = "higher"
    lower: str = "lower"
    outcomes: str = "outcomes"

    dropout: str = "dropout"
    dropouts: str = "dropouts"
    why_left: str = "left"
    lost: str = "lack the outcome"
    one_left: str = "dropped out"
    one_completed: str = "completed"
    completers: str = "completers"
    statuses: dict[str, str] = field(default_factory=lambda: {"Completed": "completed", "Dropped out": "dropped out"})
    unobserved: dict[str, str] = field(
        default_factory=lambda: {"gamma_r0": "Controls who dropped out", "gamma_r1": "Trial patients who dropped out"}
    )
    observed: dict[str, str] = field(
        default_factory=lambda: {"gamma_r0": "Controls who stayed", "gamma_r1": "Trial patients who stayed"}
    )
    jumpers: str = "trial patients who dropped out kept no benefit"
    strategy: str = (
        "Hypothetical for an event after which the outcome is missing: the outcome had the patient carried on "
        "like similar patients who stayed. Treatment policy for any event after which it was still measured."
    )
    at_random: str = "Missing outcomes are assumed to be missing at random (MAR)"
    sources: tuple[str, ...] = ()

    horizon: str = ""
    event: str = ""
    free: str = ""
    median: str = ""

    @property
    def in_unit(self) -> str:
        """The unit in brackets, to follow a title. It is empty if there is none."""
        return f" ({self.unit})" if self.unit else ""

    @property
    def effect_axis(self) -> str:
        """The label of a plot's axis of effects, with the unit if there is one."""
        return f"{self.effect_label}{self.in_unit}"

    @property
    def with_treatment(self) -> dict[str, str]:
        """Each arm's heading, such as "With placebo"."""
        return {arm: f"With {name}" for arm, name in self.treatments.items()}


def escaped(text: str) -> str:
    """Return a user's text so that it can stand in a template."""
    return text.replace("{", "{{").replace("}", "}}")
