"""Whom an effect is for: the whole trial, or the part of it that the controls resemble."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, Self

from ...common.checks import Array, check_number

USUAL_TRIM = 0.9


@dataclass(frozen=True)
class Population:
    """The argument ``population``. A trimmed one leaves out patients whose propensity reaches the `threshold`."""

    kind: Literal["trial", "overlap", "trim"] = "trial"
    threshold: float = USUAL_TRIM

    @classmethod
    def of(cls, given: object) -> Self:
        """Return the population that was `given` as "trial", "overlap" or ``{"trim": threshold}``."""
        if isinstance(given, str) and given in ("trial", "overlap"):
            return cls("trial" if given == "trial" else "overlap")
        if not (isinstance(given, Mapping) and list(given) == ["trim"]):
            raise ValueError(f"population must be 'trial', 'overlap' or {{'trim': {USUAL_TRIM}}}; got {given!r:.80}.")
        threshold = check_number("trim", given["trim"])
        if not 0 < threshold < 1:
            raise ValueError(
                f"trim is the propensity from which patients are left out, between 0 and 1; got {threshold}."
            )
        return cls("trim", threshold)

    @property
    def written(self) -> Any:
        """The population as a config writes it."""
        return {"trim": self.threshold} if self.kind == "trim" else self.kind

    def weights(self, participation: Array) -> Array:
        """Return ``omega(X)``, from the held-out ``pi_S(X)``."""
        return 1 - participation if self.kind == "overlap" else 1.0 * (participation < self.threshold)

    def title(self, weighted: bool) -> str:
        """Return the population's name in a sentence. It may be `weighted` by the user as well."""
        name = {
            "trial": "the trial’s population",
            "overlap": "the overlap population",
            "trim": "the trimmed population",
        }
        return name[self.kind] + (" as weighted by the analyst" if weighted else "")

    def definition(self, weighted: bool) -> str:
        """Return the estimand's sentence on the population, which may be `weighted` by the analyst."""
        chance = "chance of being in the trial, given the covariates"
        by_kind = {
            "trial": "Patients like those treated in the trial",
            "overlap": "The overlap population: patients like those in the trial, each weighted by one less their "
            + chance,
            "trim": f"Patients like those in the trial whose {chance}, is under {self.threshold:g}",
        }
        return by_kind[self.kind] + (", with the analyst’s own weights" if weighted else "") + "."
