"""The parts of a config that hold summaries: a published study, and what is expected of a trial that is planned."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
import pandas as pd
from pydantic import AfterValidator, BeforeValidator, Field, FiniteFloat, TypeAdapter, WrapValidator, model_validator

from ..cohort.names import MOST_LETTERS
from ..common.labels import normalise_name
from ..common.tables import as_frame
from ..ingest.digitised import MOST_PATIENTS
from ..ingest.published import Publication
from ..ingest.table import File
from .files import FileConfig
from .loading import Section

_NUMBER = TypeAdapter(FiniteFloat)
_FORMS = (
    ({"responders"}, {"n"}),
    ({"mean", "sd"}, {"n"}),
    ({"curve", "at_risk"}, {"events", "time_unit"}),
    ({"patients"}, {"time_unit"}),
)


class Figures(Section):
    """What a baseline table says of one covariate."""

    mean: float | None = None
    sd: float | None = None
    median: float | None = None
    shares: dict[Any, float] | None = None

    @model_validator(mode="after")
    def _says_something(self) -> Self:
        """Refuse an entry with no figure, and otherwise return it."""
        if self.mean is None and self.sd is None and self.median is None and not self.shares:
            raise ValueError("Give its mean, mean and sd, median, or shares.")
        return self


def _distinct(table: dict[str, Figures]) -> dict[str, Figures]:
    """Return a baseline `table`, unless two of its covariates have the same name once normalised."""
    if len(set(map(normalise_name, table))) < len(table):
        raise ValueError("A covariate is listed twice.")
    return table


BaselineTable = Annotated[dict[str, Figures], AfterValidator(_distinct)]


def _file_or_values(given: object) -> Any:
    """Return a path, or the keys of a file, as a file. Anything else that is `given` is the table itself."""
    names_file = isinstance(given, str | Path) or (isinstance(given, dict) and "path" in given)
    return FileConfig.model_validate(str(given) if isinstance(given, Path) else given) if names_file else given


Tabular = Annotated[Any, BeforeValidator(_file_or_values)]


class PublishedOutcome(Section):
    """What a publication gives of its outcome: `responders`, a `mean` and `sd`, a `curve`, or `patients`."""

    responders: float | None = Field(default=None, ge=0)
    mean: float | None = None
    sd: float | None = Field(default=None, gt=0)
    n: int | None = Field(default=None, ge=5)
    curve: Tabular = None
    at_risk: Tabular = None
    events: int | None = Field(default=None, ge=0)
    patients: Tabular = None
    time_unit: str | None = None

    @property
    def given(self) -> dict[str, Any]:
        """The keys that are set, with their values."""
        return {key: value for key, value in self if value is not None}

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        """Refuse keys that make up none of the forms of an outcome, and otherwise return this section."""
        if not any(needed <= self.given.keys() <= needed | optional for needed, optional in _FORMS):
            raise ValueError("Give responders; or mean and sd; or curve and at_risk; or patients.")
        return self


class PublishedConfig(Section):
    """The section ``published``: a study's `name`, its size `n`, its `baseline` table and its `outcome`."""

    name: str = Field(default="The published study", min_length=1, max_length=MOST_LETTERS)
    n: int = Field(ge=5, le=MOST_PATIENTS)
    baseline: BaselineTable = {}
    outcome: PublishedOutcome

    @property
    def files(self) -> list[FileConfig]:
        """The files that the published outcome is read from."""
        return [each for each in self.outcome.given.values() if isinstance(each, FileConfig)]

    def publication(self, locate: Callable[[str], Path]) -> Publication:
        """Return the study as `ingest` reads it. `locate` turns a config's path into the real one."""
        outcome = self.outcome.given
        for key, value in outcome.items():
            if isinstance(value, FileConfig):
                outcome[key] = value.file(locate)
            elif key in ("curve", "patients"):
                table = pd.DataFrame(value) if isinstance(value, list | np.ndarray) else as_frame(key, value)
                outcome[key] = File(Path(f"the published {key}"), frame=table)
        return Publication(self.name, self.n, {name: dict(each) for name, each in self.baseline.items()}, outcome)


class HazardRatio(Section):
    """A planned effect that is stated as a hazard ratio."""

    hazard_ratio: float = Field(gt=0)


def _effect(given: object, _: Any) -> Any:
    """Return the planned effect that was `given`: a number, or from a mapping a hazard ratio."""
    return HazardRatio.model_validate(given) if isinstance(given, dict) else _NUMBER.validate_python(given)


class Planning(Section):
    """The section ``planning``: the effect to find, with what power, and what is expected of the trial."""

    effect: Annotated[float | HazardRatio, WrapValidator(_effect)]
    power: float = Field(default=0.8, gt=0.5, lt=1)
    dropout: float = Field(default=0.0, ge=0, lt=1)
    bias: float | None = Field(default=None, gt=0)
    trial: BaselineTable | None = None
    sites: int = Field(default=1, ge=1, le=100_000)
