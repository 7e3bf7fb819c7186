"""The config of `dml-ect analyze`."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from .._checks import check_level
from .._runtime import MOST_JOBS
from ..sensitivity.grid import MOST_DRAWS, Inference, check_size
from .data import DataConfig
from .learners import CrossFitting, LearnersConfig
from .loading import Names, Section


class SensitivityConfig(Section):
    gamma_s: list[float] | None = Field(default=None, min_length=1)
    gamma_r0: list[float] | None = Field(default=None, min_length=1)
    gamma_r1: list[float] | None = Field(default=None, min_length=1)
    n_points: int = Field(default=11, ge=2)
    span: float = Field(default=2.0, gt=0)
    benchmark: Names = []
    multiple: float = Field(default=1.0, gt=0)
    inference: Inference = "influence"
    n_boot: int = Field(default=200, ge=2, le=MOST_DRAWS)

    @model_validator(mode="after")
    def _not_too_large(self) -> Self:
        check_size(self.lengths)
        return self

    @property
    def lengths(self) -> list[int]:
        return [len(values) if values else self.n_points for values in (self.gamma_s, self.gamma_r0, self.gamma_r1)]


class Estimand(Section):
    """The five attributes of ICH E9(R1), in the user's words."""

    treatment: str | None = None
    population: str | None = None
    variable: str | None = None
    intercurrent_events: str | None = None
    summary: str | None = None


class Settings(Section):
    """Everything in an analysis but its data."""

    format_version: Literal[1] = 1
    title: str = "Externally controlled trial"
    estimand: Estimand = Estimand()
    learners: LearnersConfig = LearnersConfig()
    cross_fitting: CrossFitting = CrossFitting()
    sensitivity: SensitivityConfig = SensitivityConfig()
    level: Annotated[float, AfterValidator(check_level)] = 0.95
    null_value: float = 0.0
    seed: int | None = Field(default=None, ge=0)
    n_jobs: int = Field(default=1, ge=-1, le=MOST_JOBS)


class AnalysisConfig(Settings):
    data: DataConfig
