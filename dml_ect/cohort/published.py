"""A control group of which only a publication's summaries are known."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from ..common.checks import Array
from ..common.labels import is_stored_as

NEEDS_ROWS = "{} needs the controls’ own rows, and a published study gives only summaries."
ITS_PATIENTS = "the published study’s patients"
ONLY_ITS_OWN = f"The effect is for {ITS_PATIENTS}, so neither population nor weights can be used."


class Summary(NamedTuple):
    """One figure of a baseline table, for a `covariate` and perhaps one `level` of it.

    It is of the encoded column `feature`, and `at` is the value there that a share counts, or that an SD is about. A
    median that many patients share is `tied`: it says only that at most half lie above it, and at most half below.
    """

    covariate: str
    kind: Literal["mean", "sd", "share", "median"]
    value: float
    feature: str
    level: str | None = None
    at: float = np.nan
    tied: bool = False

    @property
    def title(self) -> str:
        if self.kind == "share":
            return f"the share of {self.value:.4g} with {self.covariate} = {self.level}"
        return f"the {'SD' if self.kind == 'sd' else self.kind} of {self.value:.4g} for {self.covariate}"

    def sides(self, column: Array) -> tuple[Array, Array]:
        """Tell who lies above a median, and who below it."""
        apart = ~is_stored_as(column, self.value)
        return apart & (column > self.value), apart & (column < self.value)

    def centred(self, column: Array) -> Array:
        """Return each patient's ``C``, which averages 0 under weights that give this figure."""
        if self.kind == "share":
            return (column == self.at) - self.value
        if self.kind == "median":
            return self.sides(column)[0] - 0.5
        return column - self.value if self.kind == "mean" else (column - self.at) ** 2 - self.value**2


@dataclass(frozen=True)
class Published:
    """A study's `name`, its size `n`, and the `summaries` of its baseline.

    Its patients stand among the controls with no covariates of their own. Their outcomes are as many responses as it
    reports, or its rebuilt times, or values that have just its `mean` and SD. `digitised` is the curve from which the
    times were rebuilt, as a `Rebuilt`.
    """

    name: str
    n: int
    summaries: tuple[Summary, ...]
    outcome: dict[str, Any]
    digitised: Any = None

    @property
    def covariates(self) -> list[str]:
        return list(dict.fromkeys(each.covariate for each in self.summaries))
