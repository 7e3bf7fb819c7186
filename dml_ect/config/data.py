"""The data section of an analysis config, and the data that it describes."""

from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    TypeAdapter,
    ValidationInfo,
    WrapValidator,
    field_validator,
    model_validator,
)

from ..cohort.names import MOST_LETTERS
from ..cohort.published import NEEDS_ROWS
from ..cohort.record import Cohort, Ledger
from ..common.checks import as_list, few
from ..common.labels import normalise_name
from ..common.notices import Notice
from ..common.runtime import derive_seed
from ..ingest.findings import check_accept
from ..ingest.pipeline import ingest
from ..ingest.published import with_reported
from ..ingest.roles import Roles, check_visit_count
from ..ingest.source import Source
from ..ingest.visits import visit_name
from .files import FileConfig, Locate
from .loading import Names, Section, Values
from .published import PublishedConfig
from .selection import Rules, TimelineConfig

Listed = Annotated[list[Values], BeforeValidator(as_list)]
ListedOrNone = Annotated[list[Values] | None, BeforeValidator(lambda given: given if given is None else as_list(given))]


def _locate(beside: Path, moved_to: Path | None, always: bool, path: str) -> Path:
    """Return where a config's `path` is: `beside` the config, or in the folder that the data were `moved_to`.

    That folder is used `always`, or else only if the file is not where the config says.
    """
    written = beside / Path(path).expanduser()
    return moved_to / written.name if moved_to is not None and (always or not written.exists()) else written


class Visit(Section):
    """The `column` that names the visits in a long file, the final visit's `value`, and the `earlier` ones."""

    column: str
    value: Values
    earlier: Annotated[Listed, AfterValidator(check_visit_count)] = []


class SourceConfig(FileConfig):
    """A file of patients, and the roles of its columns. docs/config.md describes the keys."""

    id: str | None = None
    visit: Visit | None = None
    carried_forward: dict[str, Values] | None = None
    subjects: FileConfig | None = None
    earlier: Annotated[Names, AfterValidator(check_visit_count)] = []
    varying: dict[str, list[str | None]] | Names = []
    event: str | None = None
    censor: str | None = None
    event_value: Values = None
    time_unit: str | None = None
    reason: str | None = None
    competing_values: ListedOrNone = None
    entry: str | None = None
    origin: str | None = None
    line: str | None = None
    registry: str | None = None
    cluster: str | None = None
    index_date: str | None = None
    eligibility: Rules = []
    timeline: TimelineConfig | None = None

    @model_validator(mode="after")
    def _has_id(self) -> Self:
        """Refuse long data that do not name the patient's identifier."""
        # The controls may take the trial's id, which only their file can show.
        if self.id is None and (self.visit or self.subjects) and not isinstance(self, ControlsConfig):
            raise ValueError("visit and subjects need id, the column that identifies the patient.")
        return self

    @model_validator(mode="after")
    def _visits_fit_the_file(self) -> Self:
        """Refuse keys for visits that do not suit the file's layout, long or wide."""
        if self.visit and self.earlier:
            raise ValueError("In long data the earlier visits go under visit, as its key earlier.")
        if self.varying and not self.earlier_visits:
            raise ValueError("varying needs the earlier visits at which those covariates were measured.")
        by_visit = isinstance(self.varying, dict) and all(
            len(each) == len(self.earlier) for each in self.varying.values()
        )
        if self.varying and not (isinstance(self.varying, list) if self.visit else by_visit):
            raise ValueError(
                "In long data, varying lists columns. In wide data it gives each name a column, or null, for each "
                "earlier visit."
            )
        if self.visit and visit_name("", self.visit.value) in [visit_name("", each) for each in self.visit.earlier]:
            raise ValueError(f"The final visit cannot be among the earlier ones, {few(self.visit.earlier)}.")
        names = [normalise_name(visit_name("", each)) for each in self.earlier_visits]
        if len(set(names)) < len(names):
            raise ValueError(f"earlier lists a visit twice: {few(self.earlier_visits, 20)}.")
        return self

    @property
    def earlier_visits(self) -> list[Any]:
        """The earlier visits: their names in a long file, or their columns in a wide one."""
        return self.visit.earlier if self.visit else self.earlier

    def roles(self) -> dict[str, Any]:
        """Return the fields of `Roles` that this section has."""
        roles = self.model_dump(include={each.name for each in fields(Roles)} - {"published"})
        varying = self.varying if isinstance(self.varying, dict) else dict.fromkeys(self.varying, ())
        visit = self.visit and (self.visit.column, self.visit.value)
        return roles | {"visit": visit, "earlier": self.earlier_visits, "varying": varying}

    def described(self, locate: Locate, seed: int = 0, **shared: Any) -> Source:
        """Return the source, with some roles that are `shared` where it has no key for them."""
        files: dict[str, Any] = {"records": self.file(locate), "subjects": self.subjects and self.subjects.file(locate)}
        files |= {"timeline": self.timeline and self.timeline.timeline(seed)}
        files |= {"eligibility": [rule.criterion() for rule in self.eligibility]}
        return Source(
            **shared | self.roles(), **files, carried_forward=self.carried_forward, own_filters=self.filter == {}
        )


class ControlsConfig(SourceConfig):
    """One entry under ``controls``: a file of external controls. docs/config.md describes the keys."""

    name: str | None = Field(default=None, max_length=MOST_LETTERS)
    ignorable: ListedOrNone = None
    composite: dict[Any, float] | None = None


def _one_or_several(given: object, _: Any) -> Any:
    """Return the controls validated as one entry or as a list, so that an error names one key and not two."""
    if not isinstance(given, list):
        return None if given is None else ControlsConfig.model_validate(given)
    validated = TypeAdapter(list[ControlsConfig]).validate_python(given)
    for each in validated:
        each.name = each.name or (Path(each.path).stem if len(validated) > 1 else None)
    if not validated or len({normalise_name(each.name) for each in validated} - {"trial"}) < len(validated):
        raise ValueError("List at least one source, and give each a name of its own.")
    return validated


class NamesConfig(Section):
    """The section ``names``: what a report calls the treatments, the outcome and the columns."""

    trial: str | None = None
    control: str | None = None
    concurrent: str | None = None
    outcome: str | None = None
    unit: str | None = None
    event: str | None = None
    visit: str | None = None
    labels: dict[str, str] = {}


class DataConfig(SourceConfig):
    """The section ``data``: the trial's file, and any controls apart. docs/config.md describes the keys."""

    outcome: str
    bounds: tuple[float | None, float | None] | None = None
    arm: str | None = None
    trial_value: Values = None
    control_value: Values = None
    concurrent_value: Values = None
    randomised: bool = True
    source: str | None = None
    external_value: Values = None
    completed: str | None = None
    unadjusted: bool = False
    published: PublishedConfig | None = None
    covariates: Names = Field(default=[], validate_default=True)
    categorical: Names = []
    auxiliary: Names = []
    imputation: str | None = None
    ignorable: Listed = []
    composite: dict[Any, float] = {}
    horizon: float | None = Field(default=None, gt=0)
    left_at: str | None = None
    visit_time: float | None = None
    controls: Annotated[ControlsConfig | list[ControlsConfig] | None, WrapValidator(_one_or_several)] = None
    names: NamesConfig = NamesConfig()
    accept: Annotated[Any, AfterValidator(lambda given: check_accept(given) or None)] = None

    @field_validator("covariates")
    @classmethod
    def _has_covariates(cls, names: list[str], info: ValidationInfo) -> list[str]:
        """Return the covariates' `names`. Refuse none unless the analysis is unadjusted, and any if it is."""
        reported = getattr(info.data.get("published"), "baseline", "published" not in info.data)  # or it is invalid
        if info.data.get("unadjusted") and (names or reported):
            raise ValueError("unadjusted is for an analysis without covariates, so list none.")
        if not (names or reported or info.data.get("unadjusted") or issubclass(cls, DraftData)):
            raise ValueError("This needs a value. To compare the groups as they are, set unadjusted to true.")
        return names

    @model_validator(mode="after")
    def _has_arms(self) -> Self:
        """Refuse a config that does not say who is in the trial and who is a control."""
        named = any(value is not None for value in (self.trial_value, self.control_value, self.concurrent_value))
        if self.published is not None and self.controls is not None:
            raise ValueError(
                "Give either controls or published. A published study cannot be pooled with patients' rows."
            )
        if self.arm is None and ((self.controls is None and self.published is None) or named):
            raise ValueError("Name the arm column under arm, or give the controls' own file under controls.")
        if self.arm is not None and self.controls is not None and self.trial_value is None:
            raise ValueError("With controls in their own file, arm needs trial_value to pick the trial's rows.")
        if self.controls is not None and not (self.source is None and self.external_value is None):
            raise ValueError("source and external_value are for one file. With two, name concurrent_value instead.")
        roles = Roles(**self.roles())
        if self.published is not None:
            roles = replace(roles, covariates=with_reported(self.covariates, self.published.baseline))
        roles.check_endpoint()
        roles.check_follow_up()
        if roles.covariates:
            roles.check_columns(normalise_name)
        for controls in self.sources[1:]:
            theirs = Roles(outcome=self.outcome, **controls.roles())
            if theirs.status is not None and roles.status is None:
                raise ValueError("The controls' event or censor is for a time to event, which the trial's must be too.")
            if theirs.line is not None and self.id is None:
                raise ValueError("line needs id, the column that identifies the patient in each file.")
            theirs = theirs if theirs.status else replace(theirs, event=roles.event, censor=roles.censor)
            theirs.check_endpoint("The controls' {}".format)
        return self

    @model_validator(mode="after")
    def _selection_fits(self) -> Self:
        """Refuse rules of eligibility and timelines that contradict each other or the other keys."""
        for source in self.sources:
            rules = [*self.eligibility, *(source.eligibility if source is not self else ())]
            if len({rule.criterion().label for rule in rules}) < len(rules):
                raise ValueError("Two rules of eligibility have the same label.")
            imputed, timeline = any(rule.if_missing == "impute" for rule in rules), source.timeline
            if self.imputation is not None and (imputed or timeline):
                raise ValueError(
                    "With completed tables of your own (imputation), neither timeline nor if_missing: impute can be "
                    "used."
                )
            if timeline is None:
                continue
            if self.is_timed or self.completed or source.line:
                raise ValueError(
                    "timeline is for an outcome measured at visits, and takes no event, censor, completed or line."
                )
            if timeline.index.lower() == "all" and self.id is None:
                raise ValueError("index: all needs id under data, the column that identifies the patient.")
            if imputed and timeline.index.lower() in ("first", "random"):
                raise ValueError(
                    f"if_missing: impute cannot be used with index: {timeline.index}, since the index would differ "
                    "between imputations. Use exclude or keep, or another index."
                )
        groups = {
            "trial",
            "control",
            *(["concurrent"] if self.concurrent_value is not None or self.source is not None else []),
        }
        if self.published is not None and any(rule.group == "control" for rule in self.eligibility):
            raise ValueError(NEEDS_ROWS.format("A rule of eligibility with group: control"))
        own = [(rule, {"control"}) for source in self.sources[1:] for rule in source.eligibility]
        for rule, possible in [(rule, groups) for rule in self.eligibility] + own:
            if rule.group not in (None, *possible):
                raise ValueError(
                    f"The rule “{rule.criterion().label}” is for the group {rule.group}, which its source lacks."
                )
        return self

    @property
    def sources(self) -> list[SourceConfig]:
        """The trial's source, and then those of the controls."""
        return [self, *(self.controls if isinstance(self.controls, list) else filter(None, [self.controls]))]

    @property
    def is_timed(self) -> bool:
        """Whether the outcome is a time to event."""
        return self.event is not None or self.censor is not None

    @property
    def further_files(self) -> list[FileConfig]:
        """The files that hold no source's patients: those of a published curve or its times."""
        return list(self.published.files) if self.published else []

    def locator(self, config: Path, data: Path | None) -> Locate:
        """Return what turns a path as written into a real one. `data` is another main file, or a folder of all."""
        folder = config.parent
        if data is not None:
            # The other data files move with the main one, unless they are where the config says.
            folder = data if data.is_dir() else data.parent
            self.path = str((data / Path(self.path).name if data.is_dir() else data).absolute())

        return partial(_locate, config.parent, None if data is None else folder, data is not None and data.is_dir())

    def described_sources(self, locate: Locate, seed: int | None) -> tuple[Source, list[Source]]:
        """Return the trial's source and the controls'. `seed` draws a random index."""
        trial, controls = self.described(locate, derive_seed(seed or 0, "index")), []
        trial, shared = replace(trial, accept=self.accept or {}), trial.eligibility
        if self.published is not None:
            return replace(trial, published=self.published.publication(locate)), []
        trial = replace(trial, arm=self.arm or "in trial", eligibility=(), shared_rules=shared)
        for given in self.sources[1:]:
            described = given.described(locate, derive_seed(seed or 0, "index"), **self.roles() | {"arm": trial.arm})
            described = replace(
                _only(described, self.control_value),
                file_unit=given.time_unit,
                registry=given.registry or self.registry,
                cluster=given.cluster or self.cluster,
                index_date=given.index_date or self.index_date,
            )
            if self.trial_value is not None and self.control_value is None:
                described = replace(described, trial_arm=(trial.arm, self.trial_value))
            rules = [rule for rule in shared if rule.group in (None, "control")]
            controls.append(replace(described, shared_rules=rules, name=getattr(given, "name", None), of_controls=True))
        if controls:
            own = [*as_list(self.trial_value), *as_list(self.concurrent_value)]
            trial = _only(trial, self.trial_value if self.concurrent_value is None else own)
            trial = replace(trial, shared_rules=[rule for rule in shared if rule.group != "control"])
        return trial, controls

    def load(
        self,
        locate: Locate,
        blind: bool = False,
        seed: int | None = None,
        stops: bool = True,
        eligible_as: Ledger | None = None,
        **stage: Any,
    ) -> Cohort:
        """Return the cohort, once the data are read, assembled and validated.

        `ingest` describes `blind` and `stops`. `locate` turns a config's path into the real one. A further outcome's
        patients are eligible as they were in the ledger `eligible_as`, the primary outcome's.
        """
        trial, controls = self.described_sources(locate, seed)
        readings = {} if eligible_as is None else eligible_as.readings
        trial, *controls = (
            replace(each, decided=read.verdicts, base=read.base) if (read := readings.get(each.key)) else each
            for each in (trial, *controls)
        )
        cohort = ingest(replace(trial, **stage), controls, blind, stops)
        if self.unadjusted:
            message = "No covariate is adjusted for, so every difference between the groups counts as an effect."
            cohort.ledger.notices.append(Notice("unadjusted", message, "warning"))
        return cohort


class DraftData(DataConfig):
    """The data section before its covariates are chosen, which `check` accepts."""


def _only(source: Source, value: object) -> Source:
    """Return a `source` that keeps only the rows whose arm has this `value`."""
    if value is not None and source.records.filters(source.arm):
        raise ValueError(
            f"{source.arm!r} is both the arm and a filter. With controls in their own file, use one or the other."
        )
    return replace(source, keeps=None if value is None else (source.arm, value))
