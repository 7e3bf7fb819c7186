"""The entries under ``bias``. Each number may be a range."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, FiniteFloat, WrapValidator, model_validator

from ..cohort.names import MOST_LETTERS
from .loading import Section


def _number_or_range(given: Any, validate: Any) -> Any:
    """Return a number, or the two ends of a range, with one message for anything else."""
    try:
        value = validate(given)
    except ValueError:
        raise ValueError(f"Give a number, or a range such as [0.7, 0.9]; got {given!r:.60}.") from None
    if np.ndim(value) and value[0] > value[1]:
        raise ValueError(f"A range goes from its lower end to its upper; got {list(value)}.")
    return value


def _is_share(value: Any) -> Any:
    """Return a `value`, or a range of values, if it lies between 0 and 1."""
    if np.min(value) < 0 or np.max(value) > 1:
        raise ValueError(f"This is a proportion, so it must lie between 0 and 1; got {value}.")
    return value


Range = Annotated[FiniteFloat | tuple[FiniteFloat, FiniteFloat], WrapValidator(_number_or_range)]
Share = Annotated[Range, AfterValidator(_is_share)]


class Misclassified(Section):
    """The `sensitivity` and `specificity` with which the controls' outcomes are recorded."""

    sensitivity: Share = 1.0
    specificity: Share = 1.0

    @model_validator(mode="after")
    def _beats_chance(self) -> Self:
        """Refuse records that are no better than chance, and otherwise return this section."""
        if np.min(self.sensitivity) + np.min(self.specificity) <= 1:
            raise ValueError(
                "The sensitivity and the specificity must add up to more than 1, or the records say nothing."
            )
        return self


class Confounder(Section):
    """An unmeasured confounder: how common it is in the `trial` and among the `controls`, and its `effect`."""

    trial: Share
    controls: Share
    effect: Range


class Bias(Section):
    """One stated bias: a `mean` and `sd`, outcomes that are `misclassified`, or a `confounder`."""

    label: str = Field(min_length=1, max_length=MOST_LETTERS)
    mean: Range | None = None
    sd: Range | None = None
    misclassified: Misclassified | None = None
    confounder: Confounder | None = None
    scale: Literal["log_ratio", "ratio"] | None = None

    @model_validator(mode="after")
    def _is_one_kind(self) -> Self:
        """Refuse an entry that is not of exactly one kind, or whose scale does not suit that kind."""
        past = self.mean is not None or self.sd is not None
        if past + (self.misclassified is not None) + (self.confounder is not None) != 1:
            raise ValueError("Each bias needs just one of these: mean and sd; misclassified; or confounder.")
        if past and (self.mean is None or self.sd is None or np.min(self.sd) < 0):
            raise ValueError("The bias of past comparisons needs its mean, and its sd, which cannot be negative.")
        if self.scale not in (None, "log_ratio" if past else "ratio" if self.confounder else None):
            raise ValueError("scale may be log_ratio for a mean and sd, or ratio for a confounder's effect.")
        if self.scale and self.confounder and np.min(self.confounder.effect) <= 0:
            raise ValueError("A confounder's effect on the scale of a ratio must be above 0.")
        return self
