"""The config of `dml-ect simulate`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from ..analyses.sensitivity.grid import Inference
from ..cohort.record import Ledger
from ..common.checks import as_list, check_name
from ..common.labels import FROM_FILE, VALUE_LABELS, normalise_name
from ..common.notices import announce
from ..common.runtime import MOST_JOBS
from ..config.analysis import PopulationConfig
from ..config.data import SourceConfig
from ..config.learners import CrossFitting, LearnersConfig, import_object
from ..config.loading import Names, Section, by_name
from ..config.scores import ScoreConfig
from ..estimation.imputation import Method
from ..estimation.scores import Score, available_scores
from ..ingest.meaning import compare_sources
from ..ingest.reasons import EVENT, read_status
from ..ingest.reduce import reduce_source
from ..ingest.roles import Roles
from ..ingest.rows import choose_rows
from ..ingest.table import Table
from .designs import Design, get_design
from .designs.biased import BiasedDesign
from .designs.gaps import Cause, GapDesign, Source
from .designs.resampled import LATEST, ResampledDesign
from .study import Study

_RESAMPLING = ("added_effect", "selection", "leaving", "trial_share", "dropout")


def _with_true(given: object) -> list[object]:
    """Return what was `given` as a list, with YAML's value true as the word "true"."""
    return ["true" if entry is True else entry for entry in as_list(given)]


class TableConfig(SourceConfig):
    """The table that a study resamples."""

    outcome: str
    covariates: Names = Field(min_length=1)
    categorical: Names = []
    horizon: float | None = Field(default=None, gt=0)

    @model_validator(mode="after")
    def _nothing_varies(self) -> Self:
        """Refuse the keys of a data set that a resampled design cannot use."""
        if self.varying:
            raise ValueError(
                "A resampled design takes no time-varying covariates: no rule says how treatment moves them."
            )
        if self.entry or self.origin or self.competing_values or self.line:
            raise ValueError(
                "A resampled design takes no entry, origin, competing_values or line. Use the design survival-entry or "
                "survival-competing, or one of your own."
            )
        if self.eligibility or self.timeline or self.registry:
            raise ValueError(
                "A resampled design takes no eligibility, timeline or registry. Give it a table of the eligible "
                "patients."
            )
        Roles(**self.roles()).check_endpoint()
        return self


class GapsConfig(Section):
    """The section ``gaps`` of a design: which covariates lose values, how many, and on what that depends."""

    covariates: Names = []
    by: Cause = "random"
    share: float = 0.3
    source: Source = "both"
    strength: float = 1.0

    shorthand = "by"


class DesignConfig(Section):
    """One entry under ``designs``: a `design` by name, or `data` to resample, with any gaps and biases."""

    design: str | None = None
    data: TableConfig | None = None
    options: dict[str, Any] = {}
    gaps: GapsConfig | None = None
    drifts: list[float] = []
    confounding: float | None = None

    shorthand = "design"

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        """Refuse an entry without exactly one of ``design`` and ``data``, and otherwise return it."""
        if (self.design is None) == (self.data is None):
            raise ValueError("Give either design, a name, or data, a table to resample.")
        return self

    def build(self, folder: Path) -> Design:
        """Return the design, with any biases and gaps. Paths and imports start from the config's `folder`."""
        design = self._complete(folder)
        if self.drifts or self.confounding is not None:
            design = BiasedDesign(design, self.drifts, self.confounding)
        return design if self.gaps is None else GapDesign(design, **self.gaps.model_dump())

    def _complete(self, folder: Path) -> Design:
        """Return the design that the config names, with paths relative to `folder`."""
        if self.data is not None:
            return self._resampled(self.data, folder)
        name = str(self.design)
        design = import_object(name, folder) if "." in name else get_design(name)
        if not (isinstance(design, Design) or (isinstance(design, type) and issubclass(design, Design))):
            raise ValueError(f"{name!r} is not an instance of dml_ect.datasets.Design, nor a subclass.")
        return get_design(design, **self.options)

    def _resampled(self, data: TableConfig, folder: Path) -> Design:
        """Return the design that resamples the table in `data`."""
        for option in self.options:
            check_name("option of a resampled design", option, _RESAMPLING)
        rules = [rule for name in ("selection", "leaving") if isinstance(rule := self.options.get(name), dict)]
        columns = list(
            {
                normalise_name(name): name for names in (*rules, data.covariates) for name in names if name != LATEST
            }.values()
        )
        ledger = Ledger()
        source = replace(data.described(lambda path: folder / Path(path).expanduser()), covariates=columns)
        chosen = choose_rows(source, Table(source.records, source.id, ledger))
        compare_sources([chosen], False)
        part = reduce_source(chosen, [data.outcome, *as_list(source.status)[:1]], columns, [])
        timed: dict[str, Any] = {}
        if source.status is not None:
            read_status(part, source, None, ledger.notices)
            timed = {"event": EVENT, "horizon": data.horizon}
        table, labels, earlier = part
        table.attrs = {VALUE_LABELS: labels, FROM_FILE: True}
        announce(ledger.notices)
        return ResampledDesign(
            table,
            data.outcome,
            data.covariates,
            data.categorical,
            earlier=list(earlier.outcomes),
            **timed | self.options,
        )


class ModelConfig(Section):
    """One entry under a study's ``learners``: the learners, and the other settings of the model."""

    learners: LearnersConfig = LearnersConfig()
    cross_fitting: CrossFitting = CrossFitting()
    missing_covariates: Method | None = None
    n_imputations: int | None = None
    oracle: Any = None
    population: PopulationConfig = None

    shorthand = "learners"

    def build(self, folder: Path) -> dict[str, object]:
        """Return these settings as a study's options for a model. Imports start from the config's `folder`."""
        if self.learners.covariates():
            raise ValueError("A study chooses covariates under its own covariates key.")
        others = self.model_dump(
            include={"missing_covariates", "n_imputations", "oracle", "population"}, exclude_none=True
        )
        others |= {"tuning": search} if (search := self.learners.search(folder)) else {}
        return self.learners.arguments(folder) | self.cross_fitting.arguments() | others


def _with_oracle(given: object) -> Any:
    """Return the entries under ``learners`` by name. The word "oracle" may stand where a preset can."""
    named = by_name(given)
    return {k: {"oracle": True} if v == "oracle" else v for k, v in named.items()} if isinstance(named, dict) else named


def _listed(given: Any) -> Any:
    """Return what was `given` as a list. A mapping of labels stands for a list with one such entry."""
    return [given] if isinstance(given, dict) else as_list(given)


def _estimator(entry: ScoreConfig, folder: Path) -> Any:
    """Return the function or the score that an entry names."""
    if "." in entry.score and entry.score not in available_scores() and not entry.params:
        imported = import_object(entry.score, folder)
        if callable(imported) and not isinstance(imported, Score | type):
            return imported
    return entry.build(folder)


class StudyConfig(Section):
    """The config of `dml-ect simulate`. docs/studies.md describes its keys."""

    format_version: Literal[1] = 1
    designs: Annotated[dict[str, DesignConfig], BeforeValidator(by_name)]
    n_obs: Annotated[list[int], BeforeValidator(as_list)] = [700]
    true_gammas: Annotated[list[Any], BeforeValidator(as_list)] = [0.0]
    assumed_gammas: Annotated[list[Any], BeforeValidator(_with_true)] = ["true"]
    assumed_deltas: Annotated[list[Any], BeforeValidator(as_list)] = [0.0]
    gamma_per_sd: bool = False
    learners: Annotated[dict[str, ModelConfig], BeforeValidator(_with_oracle)] = {"auto": ModelConfig()}
    covariates: Annotated[dict[str, Any], BeforeValidator(by_name)] = {"wrong": "wrong"}
    estimators: Annotated[list[str | dict[str, ScoreConfig]], BeforeValidator(_listed)] = ["tilting"]
    weights: Any = None
    n_replicates: int = 500
    n_boot: int = 50
    inference: Inference = "influence"
    level: float = 0.95
    seed: int = 0
    n_jobs: int = Field(-1, ge=-1, le=MOST_JOBS)
    engine: Literal["joblib", "dask"] = "joblib"
    scheduler: str | None = None

    def build(self, folder: Path) -> Study:
        """Return the study that the config describes. Paths and imports start from the config's `folder`."""
        settings = self.model_dump(exclude={"format_version", "designs", "learners", "n_jobs", "engine", "scheduler"})
        pairs: list[tuple[Any, Any]] = []
        for entry in self.estimators:
            if isinstance(entry, dict):
                pairs += [
                    (k, k if v == ScoreConfig(score=k) and "." not in k else _estimator(v, folder))
                    for k, v in entry.items()
                ]
            elif "." in entry and entry not in available_scores():
                imported = import_object(entry, folder)
                pairs.append((getattr(imported, "__name__", entry.rpartition(".")[2]), imported))
            else:
                pairs.append((entry, entry))
        if len(dict(pairs)) < len(pairs):
            raise ValueError(f"estimators needs at least one entry, and none twice; got {[name for name, _ in pairs]}.")
        settings["estimators"] = dict(pairs)
        return Study(
            designs={name: design.build(folder) for name, design in self.designs.items()},
            learners={name: model.build(folder) for name, model in self.learners.items()},
            **settings,
        )
