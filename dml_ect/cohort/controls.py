"""The kind of controls: external patients' rows, or a hybrid trial's two groups. `published.py` has the third kind.

The kind is chosen once, when the data are read. Later stages ask it for what differs, as they ask an endpoint.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, Literal, NamedTuple, Self

import numpy as np

from ..common.checks import Array
from ..common.labels import capital
from ..common.words import Words, escaped
from .names import Names
from .outcome import Outcome

ARMS = ("trial", "control")
NEEDS_CONCURRENT = "{} needs a hybrid trial. Name its own controls with concurrent_value."

Kind = Literal["external", "hybrid", "published"]


class Tally(NamedTuple):
    """How many of a group `completed` and `dropped_out`, each None if it is not known, and their `total`."""

    completed: int | None
    dropped_out: int | None
    total: int


@dataclass(frozen=True)
class Controls:
    """External controls whose own rows are known. The other kinds change what differs for them.

    Attributes
    ----------
    kind : str
        The key under which a later stage keeps its own class for these controls.
    modelled_arms : tuple of str
        The arms that have covariates, and so models and gammas of their own.
    has_reference : bool
        Whether the trial's dropouts can be taken to go on like controls, as the reference-based scores need.
    are_concurrent : bool
        Whether all the controls were randomised in the trial, as in one of a hybrid trial's two comparisons.
    default_borrowing : dict or None
        The rule for borrowing where the user states none. It is None if there is nothing to borrow.
    analyses : tuple of str
        Those that apply, among the analyses that only some kinds of controls have.
    """

    kind: ClassVar[Kind] = "external"
    modelled_arms: ClassVar[tuple[str, ...]] = ARMS
    has_reference: ClassVar[bool] = True
    are_concurrent: ClassVar[bool] = False
    default_borrowing: ClassVar[dict[str, float] | None] = None
    analyses: ClassVar[tuple[str, ...]] = ("population", "supportive")

    @property
    def allocation_is_known(self) -> bool:
        """Whether the trial has controls of its own, and all its patients had the same chance of treatment."""
        return False

    def take(self, rows: Array) -> Self:
        """Return the controls for some `rows` of the patients."""
        return self

    def members(self, treated: Array) -> dict[str, Array]:
        """Return who is in each group, given who is `treated`."""
        return {"trial": treated, "control": ~treated}

    def of_comparison(self, rows: Array) -> "Controls":
        """Return the controls of the one comparison whose patients are these `rows`."""
        return self

    def modelled(self, groups: Mapping[str, Array]) -> dict[str, Array]:
        """Return those of the `groups` whose patients have covariates."""
        return dict(groups)

    def followed(self, groups: Mapping[str, Array]) -> dict[str, Array]:
        """Return those of the `groups` of which it is known who dropped out."""
        return dict(groups)

    def tally(self, groups: Mapping[str, Array], completed: Array) -> dict[str, Tally]:
        """Return the counts of each of the `groups`, given who `completed`."""
        return {
            name: Tally(int(np.sum(rows & completed)), int(np.sum(rows & ~completed)), int(rows.sum()))
            for name, rows in groups.items()
        }

    def seen(self, outcome: Outcome, treated: Array) -> Array:
        """Return the values of the `outcome` that were observed, in both arms."""
        return outcome.y[outcome.completed]

    def compared_on(self, measured: list[str]) -> list[str]:
        """Return those of the `measured` covariates in which the groups can be made alike."""
        return measured

    def population(self, stated: str) -> str:
        """Return whom the effect is for, as it stands in a sentence, given the population that was `stated`."""
        return stated

    def need_rows(self, purpose: str) -> None:
        """Refuse a `purpose` unless the controls' own rows are known."""

    def need_concurrent(self, purpose: str) -> None:
        """Refuse a `purpose` unless the trial has controls of its own."""
        raise ValueError(NEEDS_CONCURRENT.format(purpose))

    def need_one_group(self, refusal: Exception) -> None:
        """Raise the `refusal` if there are two groups of controls."""

    def need_free_population(self) -> None:
        """Refuse a population or weights of the user's choice, if the controls settle whom the effect is for."""

    def words(self, names: Names) -> Words:
        """Return the words for these controls, with the `names` of the treatments."""
        control = names.concurrent or names.control or "the control treatment"
        return Words(
            titles={"trial": capital(names.trial or "Trial"), "control": titled("External controls", names.control)},
            treatments={"trial": names.trial or "the trial’s treatment", "control": control},
            selected=f"Trial patients, had they been given {control}",
            failures={
                "gamma_s": _confounding(control, "controls"),
                "gamma_r0": "the controls who dropped out averaged {shift} than those who stayed",
                "gamma_r1": "the trial's dropouts averaged {shift} than its comparable completers",
            },
            unit=names.unit,
        )


@dataclass(frozen=True)
class ConcurrentControls(Controls):
    """A hybrid trial's own controls, in their comparison with the treated."""

    randomised: bool
    are_concurrent: ClassVar[bool] = True

    @property
    def allocation_is_known(self) -> bool:
        """Whether all the trial's patients had the same chance of treatment."""
        return self.randomised


@dataclass(frozen=True)
class HybridControls(Controls):
    """External controls, beside the trial's own. `concurrent` tells which patients are the latter.

    They are `randomised` if all the trial's patients had the same chance of treatment.
    """

    concurrent: Array
    randomised: bool = True
    kind: ClassVar[Kind] = "hybrid"
    default_borrowing: ClassVar[dict[str, float] | None] = {}
    analyses: ClassVar[tuple[str, ...]] = (*Controls.analyses, "borrowing")

    @property
    def allocation_is_known(self) -> bool:
        """Whether all the trial's patients had the same chance of treatment."""
        return self.randomised

    def take(self, rows: Array) -> Self:
        """Return the controls for some `rows` of the patients."""
        return replace(self, concurrent=self.concurrent[rows])

    def members(self, treated: Array) -> dict[str, Array]:
        """Return who is `treated`, who is an external control and who is a concurrent one, by the group's name."""
        return {"trial": treated, "control": ~treated & ~self.concurrent, "concurrent": self.concurrent}

    def of_comparison(self, rows: Array) -> Controls:
        """Return the kind of controls among the `rows` of one comparison: concurrent, or external."""
        return ConcurrentControls(self.randomised) if self.concurrent[rows].any() else Controls()

    def need_concurrent(self, purpose: str) -> None:
        """Allow any `purpose`, since the trial has controls of its own."""

    def need_one_group(self, refusal: Exception) -> None:
        """Raise the `refusal`, since there are two groups of controls."""
        raise refusal

    def words(self, names: Names) -> Words:
        """Return the words that tell the two groups of controls apart, with the `names` of the treatments."""
        words = super().words(names)
        return replace(
            words,
            titles={
                "trial": capital(names.trial or "Treated"),
                "concurrent": titled("Concurrent controls", names.concurrent),
                "control": words.titles["control"],
            },
            failures=words.failures | {"gamma_s": _confounding(words.treatments["control"], "external controls")},
            treated="treated",
            groups={"trial": "Treated", "concurrent": "Concurrent", "control": "External"},
            group_lines={"trial": "Treated", "control": "External controls", "concurrent": "Concurrent controls"},
            arms={"trial": "Treated", "control": "All controls"},
            one_patient={
                "trial": "A treated patient",
                "control": "An external control",
                "concurrent": "A concurrent control",
            },
            whom=words.whom | {"trial": "the treated patients", "concurrent": "the concurrent controls"},
            lacks_visit="A group lacks that visit.",
        )


def controls_with(concurrent: Array | None) -> Controls:
    """Return the kind of controls whose rows are known: a hybrid trial's if some are `concurrent`."""
    return Controls() if concurrent is None else HybridControls(concurrent)


def titled(group: str, treatment: str | None) -> str:
    """Return a `group`'s title, with its `treatment` if that has a name."""
    return f"{group} ({treatment})" if treatment else group


def _confounding(treatment: str, controls: str) -> str:
    """Return the clause for a failure of gamma_S's assumption, with a place for the ``shift``.

    `treatment` is the name of the control treatment, and `controls` the words for those patients.
    """
    return f"the trial's patients, given {escaped(treatment)}, would have averaged {{shift}} than comparable {controls}"
