"""The rule by which a hybrid trial borrows, as its user states it."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from numbers import Real
from typing import Any, Literal, Self

from ...common.checks import check_level, check_name, check_number

Weight = float | Literal["optimal"]  # of a hybrid trial's external controls
DEFAULT_ERROR = 0.05  # the bound on the one-sided type I error, where no rule is named


def check_weight(name: str, weight: object) -> Weight:
    """Return the argument `name` as a `weight` from 0 to 1 or "optimal", or refuse it."""
    if isinstance(weight, str) and weight == "optimal":
        return "optimal"
    if isinstance(weight, bool) or not isinstance(weight, Real) or not 0 <= float(weight) <= 1:
        raise ValueError(f"{name} must be 'optimal' or a number from 0 to 1; got {weight!r}.")
    return float(weight)


@dataclass(frozen=True)
class Rule:
    """A fixed `weight`, a bound on the drift, or a bound on the one-sided type I error of a test at `level`.

    `effect` and `sd` are planning values, which change no estimate.
    """

    weight: Weight | None = None
    max_drift: float | None = None
    max_error: float | None = None
    level: float = 0.95
    effect: float | None = None
    sd: float | None = None

    @classmethod
    def of(cls, name: str, given: object, level: float = 0.95) -> Self:
        """Return the rule that the argument of this `name` was `given`: a weight, or a mapping of the fields.

        `level` serves unless the mapping has its own. With no rule in it, the error is bounded by `DEFAULT_ERROR`, or
        by the trial alone's if that is larger.
        """
        given = {} if given is None else given
        if not isinstance(given, Mapping):
            return cls(check_weight(name, given), level=check_level(level))
        for key in given:
            check_name(f"key of {name}", key, [each.name for each in fields(cls)])
        stated = {key: value for key, value in given.items() if value is not None}
        chosen = [key for key in ("weight", "max_drift", "max_error") if key in stated]
        if len(chosen) > 1:
            raise ValueError(f"{name} takes one rule, but has {' and '.join(chosen)}.")
        values: dict[str, Any] = {key: check_number(key, value) for key, value in stated.items() if key != "weight"}
        values["level"] = check_level(stated.get("level", level))
        if "weight" in stated:
            values["weight"] = check_weight("weight", stated["weight"])
        elif not chosen:
            values["max_error"] = max(DEFAULT_ERROR, round((1 - values["level"]) / 2, 12))
        rule = cls(**values)
        rule._check_ranges()
        return rule

    def _check_ranges(self) -> None:
        """Refuse limits of the rule that are out of range."""
        if self.max_drift is not None and self.max_drift < 0:
            raise ValueError(f"max_drift is a size in the outcome's units, so not negative; got {self.max_drift:g}.")
        if self.max_error is not None and not self.nominal - 1e-12 <= self.max_error < 0.5:
            raise ValueError(
                f"max_error is a one-sided type I error, such as 0.05. It must be at least the trial alone's, "
                f"{self.nominal:g}, and below 0.5; got {self.max_error:g}."
            )
        if self.effect == 0 or (self.sd is not None and self.sd <= 0):
            raise ValueError("Power needs an effect other than 0, and a positive sd.")

    @property
    def nominal(self) -> float:
        """The one-sided type I error without borrowing."""
        return (1 - self.level) / 2

    @property
    def is_bounded(self) -> bool:
        """Whether the rule bounds the drift or the type I error, rather than fixing a weight."""
        return self.weight is None

    @property
    def written(self) -> Any:
        """The rule as a user writes it: a weight, or a mapping without the level."""
        stated = {key: value for key, value in asdict(self).items() if value is not None and key != "level"}
        return self.weight if list(stated) == ["weight"] else stated

    @property
    def title(self) -> str:
        """The rule in a few words, for a table or a heading."""
        if self.max_drift is not None:
            return f"drift at most {self.max_drift:g}"
        if self.max_error is not None:
            return f"type I error at most {100 * self.max_error:g}%"
        return "optimal weight" if self.weight == "optimal" else f"weight {self.weight:g}"
