"""A source's ``eligibility`` and ``timeline``."""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_serializer, model_validator

from ..common.checks import as_list
from ..ingest.criteria import LIMITS, Criterion
from ..ingest.windows import Timeline, Window
from .loading import AnyCase, Section, Values


class RuleConfig(Section):
    """One rule under ``eligibility``. `barred` holds the values under the key ``except``."""

    column: str
    label: str | None = Field(default=None, max_length=200)
    values: Values = None
    barred: Values = Field(default=None, alias="except")
    min: Any = None
    max: Any = None
    above: Any = None
    below: Any = None
    if_missing: Annotated[Literal["exclude", "keep", "impute"] | None, AnyCase] = None
    group: Annotated[Literal["trial", "control", "concurrent"] | None, AnyCase] = None

    @model_validator(mode="after")
    def _can_be_met(self) -> Self:
        """Refuse a rule that has no condition, or whose limits contradict each other."""
        limits = self.criterion().numeric_limits()
        if not limits and self.values is None and self.barred is None:
            raise ValueError("A rule needs values, except, min, max, above or below.")
        if {"min", "above"} <= limits.keys() or {"max", "below"} <= limits.keys():
            raise ValueError("A rule takes one lower limit, min or above, and one upper limit, max or below.")
        if len({is_date for _, is_date in limits.values()}) > 1:
            raise ValueError("A rule's limits must both be numbers, or both dates.")
        if len(limits) == 2:
            (low, _), (high, _) = limits.values()
            if low > high or (low == high and limits.keys() != {"min", "max"}):
                raise ValueError(f"No value lies between the limits of “{self.criterion().label}”.")
        return self

    @model_serializer(mode="wrap")
    def _as_written(self, usual: Any) -> dict[str, object]:
        """Return the fields that the `usual` serialiser gives, with `barred` under its key ``except``."""
        return {"except" if key == "barred" else key: value for key, value in usual(self).items()}

    def criterion(self) -> Criterion:
        """Return the rule as `ingest` applies it."""
        limits = {key: limit for key in LIMITS if (limit := getattr(self, key)) is not None}
        return Criterion(self.column, self.label, self.values, self.barred, limits, self.if_missing, self.group)


Rules = Annotated[
    list[RuleConfig], BeforeValidator(lambda given: [given] if isinstance(given, dict) else as_list(given))
]


class WindowConfig(Section):
    """A visit's target `day`, and how many days before and after it a visit is `within` its window."""

    day: float = Field(gt=0)
    within: Annotated[list[Annotated[float, Field(ge=0)]], BeforeValidator(as_list), Field(min_length=1, max_length=2)]

    @model_validator(mode="after")
    def _after_the_index(self) -> Self:
        """Refuse a window that begins at or before the index date, and otherwise return it."""
        if self.within[0] >= self.day:
            raise ValueError(f"A window must begin after the index, but {self.day:g} less {self.within[0]:g} does not.")
        return self


def _apart(given: dict[str, WindowConfig]) -> dict[str, WindowConfig]:
    """Return the windows, and refuse any two that overlap."""
    for (first, one), (second, other) in pairwise(sorted(given.items(), key=lambda item: item[1].day)):
        if one.day + one.within[-1] >= other.day - other.within[0]:
            raise ValueError(
                f"The windows {first!r} and {second!r} overlap, so one visit could count twice. Narrow one: within "
                "may be [before, after]."
            )
    return given


class TimelineConfig(Section):
    """The section ``timeline``: how dated visits become an index date, a baseline and outcomes in windows."""

    time: str
    index: str = "first"
    look_back: float | None = Field(default=None, ge=0)
    measures: dict[str, str] = Field(min_length=1)
    windows: Annotated[dict[str, WindowConfig], AfterValidator(_apart), Field(min_length=1)]

    def timeline(self, seed: int) -> Timeline:
        """Return the timeline as `ingest` applies it. The `seed` draws any random index dates."""
        windows = [Window(name, each.day, each.within[0], each.within[-1]) for name, each in self.windows.items()]
        windows.sort(key=lambda each: each.day)
        return Timeline(self.time, self.index, self.measures, windows, seed, self.look_back)
