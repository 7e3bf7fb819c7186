"""What is to be done in an analysis, as far as it is known before unblinding."""

from dataclasses import dataclass
from typing import Any

from ...crossfit import ROLES
from ...data.names import Names
from ...inference.rules import Rule
from ...results import Results


@dataclass(frozen=True)
class Description:
    """`settings` is the config without its data. `learners` has each nuisance's, by the keys of `ROLES`.

    `randomised` is None without concurrent controls. `ignorable` and `composite` name reasons for leaving.
    `blinded` outcomes may turn out to be yes or no.
    """

    settings: dict[str, Any]
    words: dict[str, Any]
    names: Names
    outcome: str
    covariates: list[str]
    learners: dict[str, Any]
    visits: list[str]
    ignorable: list[str]
    composite: list[str]
    late_entry: bool
    has_gaps: bool
    n_imputations: int
    cluster: str | None
    randomised: bool | None
    rule: Rule
    blinded: bool = False

    @property
    def treatment(self) -> str:
        return self.names.trial or "the trial’s treatment"

    @property
    def variable(self) -> str:
        """The outcome by name, with its unit and visit."""
        name, unit = self.names.outcome or self.words["unnamed"].format(self.outcome), self.names.unit
        name += f" ({unit})" if unit and unit not in name and unit not in self.words.get("horizon", "") else ""
        return name + (f" at {self.visits[-1]}" if self.visits and self.visits[-1] != self.outcome else "")

    @property
    def measure(self) -> str:
        return str(self.words["measure"].format(outcome=self.variable))


def describe(results: Results) -> Description:
    patients, reasons = results.endpoint.patients, results.diagnostics.reasons["handling"]
    unadjusted, missing = results.config.get("data", {}).get("unadjusted"), results.missing_covariates
    return Description(
        results.config,
        results.endpoint.words,
        patients.names,
        results.data.outcome,
        [] if unadjusted else list(patients.columns),
        {name: results.plan.learners[name] for name in ROLES},
        results.data.visits,
        [str(reason) for reason, handling in reasons.items() if handling == "ignorable"],
        [f"“{reason}” {handling}" for reason, handling in reasons.items() if handling.startswith("counts")],
        not results.diagnostics.entry.empty,
        missing is not None,
        0 if missing is None else missing.n_imputations,
        results.data.cluster,
        None if results.borrowing is None else results.borrowing.randomised,
        results.plan.borrowing,
    )
