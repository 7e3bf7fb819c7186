"""The config of `dml-ect analyze`."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from ect_learners.presets import PresetName

from ..analyses import Request
from ..analyses.sensitivity.families import DELTA_STEPS
from ..analyses.sensitivity.grid import MOST_DRAWS, Inference, check_size
from ..cohort import Patients
from ..cohort.published import NEEDS_ROWS
from ..common.checks import as_list, check_level
from ..common.runtime import MOST_JOBS
from ..estimation.imputation.settings import MOST_IMPUTATIONS, Method
from ..estimation.inference.joint import Better, Multiplicity
from ..estimation.inference.population import Population
from ..estimation.inference.rules import Rule
from ..estimation.scores.departures import SHIFTS, TILTS
from ..ingest.published import with_reported
from .bias import Bias
from .data import DataConfig, DraftData, SourceConfig
from .learners import CrossFitting, LearnersConfig
from .loading import AnyCase, Names, Section, by_name
from .outcomes import OWN_KEYS, Entries, Horizons, other_data, shows_outcome
from .published import Planning
from .scores import ScoreConfig


def _cuts_by_name(given: object) -> Any:
    """Return the subgroups as a mapping of names to cuts, if they were `given` as a list of names and mappings."""
    listed = [given] if isinstance(given, dict) else as_list(given)
    if any(isinstance(each, list) for each in listed):
        raise ValueError("List covariates, each alone or with its cuts, such as [sex, {age: [50, 65]}].")
    entries = [each if isinstance(each, dict) else {each: None} for each in listed]
    pairs = [(name, as_list(cuts)) for entry in entries for name, cuts in entry.items()]
    if len(dict(pairs)) < len(pairs):
        raise ValueError("A covariate is named twice.")
    return dict(pairs)


def _as_text(given: object) -> object:
    """Return a version or a date as text, if it was `given` without quotation marks."""
    return given if isinstance(given, list | dict | None) else str(given)


def _population(given: object) -> Any:
    """Return the target population as a config writes it, and refuse one that is unknown."""
    try:
        return Population.of(given).written
    except TypeError as error:
        raise ValueError(str(error)) from error


PopulationConfig = Annotated[Any, AfterValidator(_population)]


class SensitivityConfig(Section):
    """The section ``sensitivity``. docs/config.md describes its keys."""

    gamma_s: list[float] | None = Field(default=None, min_length=1)
    gamma_r0: list[float] | None = Field(default=None, min_length=1)
    gamma_r1: list[float] | None = Field(default=None, min_length=1)
    delta_s: list[float] | None = Field(default=None, min_length=1)
    delta_r0: list[float] | None = Field(default=None, min_length=1)
    delta_r1: list[float] | None = Field(default=None, min_length=1)
    n_points: int = Field(default=11, ge=2)
    span: float = Field(default=2.0, gt=0)
    benchmark: Names = []
    multiple: float = Field(default=1.0, gt=0)
    inference: Inference = "influence"
    n_boot: int = Field(default=200, ge=2, le=MOST_DRAWS)
    shift_imputed: dict[str, Names] | None = None

    @model_validator(mode="after")
    def _not_too_large(self) -> Self:
        """Refuse a grid with too many points, and otherwise return this section."""
        for lengths in self.lengths:
            check_size(lengths)
        return self

    @property
    def axes(self) -> dict[str, list[float]]:
        """The values that are stated for any of the parameters, by the parameter's name."""
        return {each.name: values for each in (*TILTS, *SHIFTS) if (values := getattr(self, each.name))}

    @property
    def lengths(self) -> list[list[int]]:
        """The most values on each axis of the gammas' grid, and of the deltas'."""
        usual = (TILTS, self.n_points), (SHIFTS, len(DELTA_STEPS))
        return [[len(self.axes.get(each.name, range(count))) for each in family] for family, count in usual]


class Estimand(Section):
    """The five attributes of ICH E9(R1), in the user's words."""

    treatment: str | None = None
    population: str | None = None
    variable: str | None = None
    intercurrent_events: str | None = None
    summary: str | None = None


class SourceNotes(Section):
    """What only the user knows of a source of patients."""

    description: str | None = None
    period: str | None = None
    eligibility: str | None = None
    time_zero: str | None = None
    follow_up: str | None = None
    outcome: str | None = None


class DocumentNotes(Section):
    """Which version of a plan or a report this is, and who answers for it."""

    version: Annotated[str | None, BeforeValidator(_as_text)] = None
    date: Annotated[str | None, BeforeValidator(_as_text)] = None
    authors: Names = []
    approvers: Names = []


class Settings(Section):
    """Everything in an analysis but its data."""

    format_version: Literal[1] = 1
    title: str = "Externally controlled trial"
    objectives: Names = []
    estimand: Estimand = Estimand()
    sources: dict[str, SourceNotes] = {}
    if_not_comparable: str | None = None
    limitations: Names = []
    learners: LearnersConfig = LearnersConfig()
    score: ScoreConfig | None = None
    cross_fitting: CrossFitting = CrossFitting()
    sensitivity: SensitivityConfig = SensitivityConfig()
    level: Annotated[float, AfterValidator(check_level)] = 0.95
    null_value: float = 0.0
    better: Annotated[Better | None, AnyCase] = None
    landmarks: Annotated[list[float], BeforeValidator(as_list)] = []
    population: PopulationConfig = "trial"
    borrowing: Any = None
    missing_covariates: Method = "impute"
    n_imputations: int | None = Field(default=None, ge=2, le=MOST_IMPUTATIONS)
    subgroups: Annotated[dict[str, list[float]], BeforeValidator(_cuts_by_name)] = {}
    outcomes: Entries = {}
    negative_controls: Entries = {}
    multiplicity: Annotated[Multiplicity, AnyCase] = "holm"
    horizons: Horizons = None
    bias: list[Bias] | None = Field(default=None, max_length=20)
    document: DocumentNotes | None = None
    planning: Planning | None = None
    plan: str | None = None
    seed: int | None = Field(default=None, ge=0)
    n_jobs: int = Field(default=1, ge=-1, le=MOST_JOBS)

    @field_validator("borrowing")
    @classmethod
    def _is_rule(cls, given: object, info: ValidationInfo) -> Any:
        """Return the rule for borrowing as a config writes it, and refuse one that is not valid."""
        if isinstance(given, dict) and "level" in given:
            raise ValueError("The rule takes the analysis's level, so state that at the top of the config.")
        try:
            return None if given is None else Rule.of("borrowing", given, info.data.get("level", 0.95)).written
        except TypeError as error:
            raise ValueError(str(error)) from error

    def for_patients(self, patients: Patients) -> Self:
        """Return the settings with the rule that a hybrid trial follows if they name none."""
        if self.borrowing is not None or patients.groups.controls.default_borrowing is None:
            return self
        return self.model_copy(update={"borrowing": Rule.of("borrowing", None, self.level).written})

    @property
    def rule(self) -> Any:
        """The model's argument ``borrowing``."""
        return self.borrowing | {"level": self.level} if isinstance(self.borrowing, dict) else self.borrowing

    def arguments(self, learners: LearnersConfig, folder: Path) -> dict[str, Any]:
        """Return the arguments of `DoubleMLECT`, with some learners. `folder` is where the config lives."""
        options = learners.arguments(folder) | self.cross_fitting.arguments()
        options |= {"nuisance_covariates": learners.covariates(), "random_state": self.seed, "borrowing": self.rule}
        options |= {} if self.score is None else {"score": self.score.build(folder)}
        return options | self.model_dump(include={"missing_covariates", "n_imputations", "population"})

    def request(self) -> Request:
        """Return the settings that the analyses after the fit need."""
        options = self.sensitivity.model_dump(exclude={each.name for each in (*TILTS, *SHIFTS)})
        return Request(
            self.level,
            self.null_value,
            self.sensitivity.axes,
            self.landmarks,
            self.subgroups,
            n_jobs=self.n_jobs,
            outcomes=tuple(self.outcomes),
            negative_controls=tuple(self.negative_controls),
            multiplicity=self.multiplicity,
            better=(self.better, *(each.get("better", self.better) for each in self.outcomes.values())),
            sources=tuple(self.sources),
            horizons=tuple(self.horizons or ()),
            bias=tuple(each.model_dump() for each in self.bias or ()),
            **options,
        )


def _names_candidates(learners: Any) -> bool:
    """Tell whether the entry ``learners`` holds several sets of them."""
    named = by_name(learners)
    if not isinstance(named, dict) or len(named) < 2 or set(named) & set(LearnersConfig.model_fields):
        return False
    return all(isinstance(each, dict) or each in get_args(PresetName) for each in named.values())


class AnalysisConfig(Settings):
    """The config of `dml-ect analyze`: the settings, and the `data`."""

    data: DataConfig

    @model_validator(mode="after")
    def _others_are_valid(self) -> Self:
        """Refuse further outcomes and negative controls that do not suit the data."""
        if self.data.published is not None and self.negative_controls:
            raise ValueError("negative_controls cannot be used with a published study.")
        outcomes, controls = (self.others(section) for section in OWN_KEYS)
        for each, entry in [
            (self.data, {"horizons": self.horizons}),
            *zip(outcomes.values(), self.outcomes.values(), strict=True),
        ]:
            if entry.get("horizons") and not each.is_timed:
                raise ValueError(f"horizons is for a time to event, which {each.outcome!r} is not.")
        for name, control in controls.items():
            for title, outcome in ({"the primary outcome": self.data} | outcomes).items():
                if shows_outcome(control, outcome):
                    raise ValueError(
                        f"The negative control {name} is a measurement of {title}, which treatment may have changed. "
                        "It cannot be both, and to run it before unblinding would show the effect."
                    )
        return self

    def others(self, section: str) -> dict[str, DataConfig]:
        """Return the data section of each entry under ``outcomes`` or ``negative_controls``."""
        return {name: other_data(self.data, name, entry, section) for name, entry in getattr(self, section).items()}

    @field_validator("learners", mode="before")
    @classmethod
    def _one_candidate(cls, given: object) -> object:
        """Return the learners that were `given`, unless they are several candidates, since an analysis takes one."""
        if _names_candidates(given):
            raise ValueError(
                "These are several candidates, which dml-ect compare takes. An analysis needs one of them."
            )
        return given


def _candidates(given: object) -> Any:
    """Return the candidates by name. They may be `given` as a list of presets, or nested as in a study."""
    named = by_name(given)
    if not isinstance(named, dict) or len(named) < 2 or set(named) <= set(LearnersConfig.model_fields):
        raise ValueError("To compare learners, name two or more entries here, such as {simple: linear, default: auto}.")
    return {k: v["learners"] if isinstance(v, dict) and list(v) == ["learners"] else v for k, v in named.items()}


class CompareConfig(Settings):
    """An analysis's config with several named entries under ``learners``."""

    data: DataConfig
    learners: Annotated[dict[str, LearnersConfig], BeforeValidator(_candidates)]  # type: ignore[assignment]


class ReadingConfig(Settings):
    """A config of which only the data are used."""

    data: DataConfig
    learners: Any = None


class DraftConfig(AnalysisConfig):
    """A config whose `data` may not name their covariates yet."""

    data: DraftData


class PlanConfig(AnalysisConfig):
    """The config of `dml-ect plan`. With an expected baseline table, the trial needs no file."""

    planning: Planning

    @model_validator(mode="before")
    @classmethod
    def _without_trial(cls, given: Any) -> Any:
        """Return the config that was `given`, in which an expected baseline table may replace the trial's file."""
        data, planning = given.get("data"), given.get("planning")
        if not (isinstance(data, dict) and isinstance(planning, dict)):
            return given
        if "published" in data:
            raise ValueError(NEEDS_ROWS.format("The sample size"))
        table = planning.get("trial")
        if table is None:
            if not (data.get("path") and (data.get("controls") or data.get("arm"))):
                raise ValueError(
                    "Give the expected baseline table as planning.trial, or the trial's file beside the controls'."
                )
            return given
        if isinstance(table, dict) and not data.get("unadjusted"):
            data = data | {"covariates": with_reported(as_list(data.get("covariates")), table)}
        if not data.get("controls"):  # so the one file is theirs
            if data.get("arm"):
                raise ValueError(
                    "With planning.trial the file is the controls', so keep them by a filter, and name no arm."
                )
            own = {
                key: value for key, value in data.items() if key in SourceConfig.model_fields and key != "eligibility"
            }
            data = {key: value for key, value in data.items() if key != "timeline"} | {"controls": own}
        return given | {"data": {"path": "the trial"} | data}
