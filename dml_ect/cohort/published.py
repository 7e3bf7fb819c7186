"""A control group of which only a publication's summaries are known."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, Literal, NamedTuple, TypedDict

import numpy as np
import pandas as pd

from ..common.checks import Array
from ..common.labels import is_stored_as
from ..common.words import Words, escaped
from .controls import Controls, Kind, Tally, titled
from .names import Names
from .outcome import Outcome
from .survival import Survival

NEEDS_ROWS = "{} needs the controls’ own rows, and a published study gives only summaries."
PUBLISHED_STATUSES = {"Outcome as published": "with the outcome as published"}
_ITS_PATIENTS = "the published study’s patients"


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
        """The words for this figure in a sentence, such as "the mean of 62 for age"."""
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


class PublishedOutcome(TypedDict, total=False):
    """The outcome of `n` published patients: their `responders`, their `mean` and `sd`, or the `events` of a curve."""

    n: int
    responders: float
    mean: float
    sd: float
    events: int


@dataclass(frozen=True)
class Digitised:
    """The `patients` rebuilt from a curve, and its `points` and numbers `at_risk` beside what those patients give."""

    patients: pd.DataFrame
    points: pd.DataFrame
    at_risk: pd.DataFrame

    @property
    def rmse(self) -> float:
        """The root mean square of the errors in survival. A point may lie anywhere on a vertical drop."""
        return float(np.sqrt(np.mean(self.points["error"] ** 2)))

    @property
    def largest_error(self) -> float:
        """The largest distance between a point of the digitised curve and the rebuilt patients' curve."""
        return float(self.points["error"].abs().max())

    @property
    def events(self) -> int:
        """The number of rebuilt patients who had the event."""
        return int(self.patients["event"].sum())

    def stored(self) -> dict[str, object]:
        """Return the curve's part of results.json."""
        return {name: getattr(self, name) for name in ("rmse", "largest_error", "events", "at_risk", "points")}


@dataclass(frozen=True)
class Published(Controls):
    """A study's `name`, its size `n`, the `summaries` of its baseline, and its `outcome`.

    The cohort then holds the trial's patients alone. For a time to event, `times` is the study's follow-up, and
    `digitised` any curve that it was rebuilt from. If the trial is read `blinded`, its outcomes are all 0, and the
    study's are taken to be 0 too.
    """

    name: str
    n: int
    summaries: tuple[Summary, ...]
    outcome: PublishedOutcome
    times: Survival | None = None
    digitised: Digitised | None = None
    blinded: bool = False

    kind: ClassVar[Kind] = "published"
    modelled_arms: ClassVar[tuple[str, ...]] = ("trial",)
    has_reference: ClassVar[bool] = False
    analyses: ClassVar[tuple[str, ...]] = ("published",)

    @property
    def covariates(self) -> list[str]:
        """The names of the covariates that the study reports."""
        return list(dict.fromkeys(each.covariate for each in self.summaries))

    def outcomes(self) -> Array:
        """Return values that have the study's outcome and its sampling error, one for each of its patients.

        They are its restricted times, NaN where censored; or as many 1s as it has responders; or have its mean and SD.
        """
        places = np.arange(self.outcome["n"])
        if self.blinded:
            return np.zeros(len(places))
        if self.times is not None:
            return self.times.outcome
        if "responders" in self.outcome:
            return 1.0 * (places < self.outcome["responders"])
        signs = places % 2
        return self.outcome["mean"] + self.outcome["sd"] * (signs - signs.mean()) / signs.std(ddof=1)

    def modelled(self, groups: Mapping[str, Array]) -> dict[str, Array]:
        """Return the trial's entry of the `groups`, since only its patients have covariates."""
        return {"trial": groups["trial"]}

    def followed(self, groups: Mapping[str, Array]) -> dict[str, Array]:
        """Return the `groups` of which it is known who dropped out: the study too, only if it gives a curve."""
        return dict(groups) if "events" in self.outcome else self.modelled(groups)

    def tally(self, groups: Mapping[str, Array], completed: Array) -> dict[str, Tally]:
        """Return the counts of the trial and of the study. Of the study, only the total may be known."""
        total, known = self.outcome["n"], int(np.isfinite(self.outcomes()).sum())
        theirs = Tally(known, total - known, total) if "events" in self.outcome else Tally(None, None, total)
        return super().tally(self.modelled(groups), completed) | {"control": theirs}

    def seen(self, outcome: Outcome, treated: Array) -> Array:
        """Return the values of the `outcome` that were observed.

        Of a study that gives a mean, only that mean was seen.
        """
        theirs = np.array([self.outcome["mean"]]) if "mean" in self.outcome else self.outcomes()
        return np.r_[outcome.y[outcome.completed & treated], theirs[np.isfinite(theirs)]]

    def compared_on(self, measured: list[str]) -> list[str]:
        """Return the covariates of the published table, whichever were `measured` in the trial."""
        return self.covariates

    def population(self, stated: str) -> str:
        """Return the words for the study's patients, who are the target whatever was `stated`."""
        return _ITS_PATIENTS

    def need_rows(self, purpose: str) -> None:
        """Refuse the `purpose`, since the controls' own rows are not known."""
        raise ValueError(NEEDS_ROWS.format(purpose))

    def need_free_population(self) -> None:
        """Refuse a population or weights of the user's choice, since the study's patients are the target."""
        raise ValueError(f"The effect is for {_ITS_PATIENTS}, so neither population nor weights can be used.")

    def words(self, names: Names) -> Words:
        """Return the words for a comparison with this study, with the `names` of the treatments."""
        words = super().words(names)
        trial = words.treatments["trial"]
        confounding = (
            f"the published study's patients, given {escaped(trial)}, would have averaged {{shift}} than comparable "
            "trial patients"
        )
        return replace(
            words,
            titles=words.titles | {"control": titled(self.name, names.control)},
            treatments={"trial": trial, "control": names.concurrent or names.control or "the comparator"},
            selected=f"The published study’s patients, had they been given {trial}",
            like="The weighted trial",
            failures=words.failures | {"gamma_s": confounding},
            groups={"trial": "Trial", "control": "Published"},
            group_lines={"trial": "Trial", "control": self.name},
            whom=words.whom | {"control": "the published patients"},
            models="the trial’s chance of completing, and its outcome",
        )
