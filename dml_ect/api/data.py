"""The data class of the model."""

import warnings
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from doubleml import DoubleMLData
from numpy.typing import ArrayLike

from ..cohort.patients import Patients
from ..cohort.record import Cohort, Ledger
from ..common.checks import Array, as_list, counted, few
from ..common.labels import normalise_name, usable_column
from ..common.notices import ECTWarning, Notice, announce
from ..common.tables import as_frame
from ..config.analysis import ReadingConfig
from ..config.data import DataConfig
from ..config.files import Locate
from ..config.loading import load_config, validate
from ..config.outcomes import load_other, other_data, stale_keys
from ..config.published import PublishedConfig
from ..ingest.findings import check_accept
from ..ingest.pipeline import ingest
from ..ingest.published import with_reported
from ..ingest.roles import check_visit_count
from ..ingest.source import Source
from ..ingest.table import File
from ..ingest.visits import varying_name

_FIXED = frozenset({"y_col", "d_cols", "x_cols", "z_cols", "cluster_cols"})
_ROLES = {"y_col": "outcome", "d_cols": "arm", "x_cols": "covariates", "r_col": "completed"}  # the rest lose their _col


def _role(argument: str) -> str:
    """Return the field of `Roles` that an `argument` of the data class fills."""
    return _ROLES.get(argument, argument.removesuffix("_cols").removesuffix("_col"))


def _names_rows(index: pd.Index) -> bool:
    """Tell whether an `index` gives each row a label of its own."""
    return index.is_unique and index.nlevels == 1 and not index.hasnans


def table_source(frame: pd.DataFrame, name: str, arguments: Mapping[str, Any]) -> tuple[Source, list[Notice]]:
    """Return the source that the `arguments` of `DoubleMLECTData` make of a `frame`, and notices about them.

    Its rows are the user's own choice. `name` is what an error calls it.
    """
    roles = {_role(argument): value for argument, value in arguments.items()}
    if isinstance(roles.get("earlier"), set | frozenset):
        raise TypeError("earlier_cols must be a list, in the order of the visits; got a set.")
    for argument in ("varying_cols", "composite"):
        if not isinstance(arguments.get(argument), Mapping | None):
            raise TypeError(f"{argument} must be a dict; got {arguments[argument]!r}.")
    roles |= {role: as_list(roles.get(role)) for role in ("ignorable", "competing_values")}
    roles |= {"earlier": check_visit_count(as_list(roles.get("earlier"))), "varying": roles.get("varying") or {}}
    roles["accept"] = check_accept(roles.get("accept"))
    if roles.get("published") is not None:
        roles["published"] = validate("published", roles["published"], PublishedConfig).publication(Path)
        roles["covariates"] = with_reported(as_list(roles["covariates"]), roles["published"].baseline)
    file = File(Path(name), frame=frame if _names_rows(frame.index) else frame.reset_index(drop=True))
    source = Source(**roles, records=file, carried_forward={}, own_filters=True)
    source.check_endpoint({_role(argument): argument for argument in arguments}.__getitem__)
    source, notices = source.spelt_as(frame), []
    if roles["covariates"] is None:
        taken = [*source.columns.values(), source.imputation, *source.later, *source.auxiliary]
        source = replace(source, covariates=[usable_column(frame, each) for each in frame if each not in taken])
        listed = few(source.covariates, 20)
        message = f"Every other column is used as a covariate: {listed}. Each must predate treatment."
        notices.append(Notice("default_covariates", message))
    if not (source.covariates or source.published):
        raise ValueError("At least one covariate is needed.")
    source.check_follow_up()
    source.check_columns()
    return source, notices


class DoubleMLECTData(DoubleMLData):
    """A single-arm trial and its external controls, one row a patient.

    The table is validated and copied; yours is left unchanged. The columns' roles are fixed once it is built.

    Parameters
    ----------
    data : pandas.DataFrame, polars.DataFrame or pyarrow.Table
        Both arms.
    y_col : str
        The outcome, numeric or yes/no. It may be missing for dropouts.
    d_cols : str or list of one str
        The arm (the paper's ``S``). Against a `published` study the table may have none.
    x_cols : list of str, optional
        Baseline covariates. By default every other column, with a notice that lists them.
    categorical : list of str, optional
        Covariates whose numbers are codes. Text and category columns need no listing.
    r_col : str, optional
        1 for patients without an intercurrent event (the paper's ``R``). By default, those with an outcome.
    trial_value, control_value : scalar or list, optional
        The arm column's values. 1/0, True/False and Y/N need neither, other labels need one, and three or
        more arms need both; rows of other arms are then left out, with a notice.
    concurrent_value : scalar or list, optional
        That of a hybrid trial's own, randomised controls. `control_value` is then that of the external ones.
    cluster_cols : str or list of one str, optional
        The patients' sites, whose chance differences the intervals allow for. It may be empty for the whole trial.
    id_col : str, optional
        A patient identifier, checked for repeats.
    bounds : pair of float, optional
        The lowest and the highest possible outcome; either may be None. By default an end is closed where
        outcomes pile up at it.
    earlier_cols : list of str, optional
        The outcome at earlier visits, in order. One that is empty for a whole arm is not among that arm's visits.
    varying_cols : dict of list, optional
        For each time-varying covariate, a numeric column, or None, for each earlier visit.
    reason_col : str, optional
        Why each dropout left.
    ignorable : list, optional
        The reasons that say nothing about the outcome. Those dropouts are never tilted or shifted, and never jump.
    composite : dict, optional
        The outcome that each of some reasons counts as, such as ``{"Lack of efficacy": 0}``.
    event_col : str, optional
        Makes `y_col` a time to event: 1 for an event and 0 for censoring. The effect is then in the restricted mean.
    censor_col : str, optional
        The same in ADaM's convention: 0 for an event, and a positive code for each kind of censoring. Without a
        `reason_col`, the codes in this column or in `event_col` are the reasons.
    horizon : float, optional
        The time up to which survival is compared. Both arms must have been followed that long.
    time_unit : str, optional
        Such as "days": the unit of the times and the horizon. Durations are converted to it.
    event_value : scalar or list, optional
        The event column's value for an event, if that is not 1. Every other value is censoring.
    source_col, external_value : str and scalar or list, optional
        For a hybrid trial whose arm column gives only the treatment: the column that tells the trial from the external
        controls, and their value in it. That is 0 in a 1/0 column, or a word such as "external", unless it is given.
    left_at_col, visit_time : str and float, optional
        When each patient left, and when the final visit is due. The reason of one who left then or later is not used.
    auxiliary_cols : list of str, optional
        Columns that help to impute missing covariates, and are not adjusted for. They may be measured after baseline.
    imputation_col : str, optional
        If `data` holds completed tables one under the other, the column that numbers them, such as mice's ``.imp`` or
        SAS's ``_Imputation_``. Number 0 may be the original data.
    entry_col : str, optional
        For delayed entry: the time, or date, after which each patient is at risk. Missing means from time 0.
    origin_col : str, optional
        The date from which time counts, where `entry_col` or `y_col` holds dates. It needs `time_unit`.
    competing_values : list, optional
        The event column's values for competing events, each a cause of its own; a list among them is one cause. The
        effect is then the reduction in time lost to the event of interest.
    line_col : str, optional
        Lets a patient have a row for each index date, such as each eligible line of therapy, which this column tells
        apart. It needs `id_col`, and makes the patient the cluster unless `cluster_cols` is given.
    index_date_col : str, optional
        Each patient's date or year of time zero, for the report's check of drift over calendar time.
    registry_col : str, optional
        Which of several registries each external control comes from. Each is imputed apart, and can be analysed alone.
    randomised : bool, default True
        Whether all of a hybrid trial's own patients had the same chance of treatment. If not, a propensity is fitted.
    names : dict, optional
        What reports call the treatment of the ``trial``, ``control`` and ``concurrent`` groups, the ``outcome``, its
        ``unit``, and its ``event`` or ``visit``; and a dict of the columns' ``labels``. By default, what the table
        says.
    published : dict, optional
        A study that serves as the controls, with the keys of a config: its ``name``, ``n``, ``baseline`` and
        ``outcome``. The effect is then for its patients, and `x_cols` are by default those of its baseline.
    accept : dict, optional
        A finding that the data are wrong is a `ValueError`. To go on past one, give ``{code: reason}``, or
        ``{code: {column: reason}}``. Reports print the reason.

    Attributes
    ----------
    notices : list of Notice
        What was found in the table.
    kept_rows : ndarray of bool
        Which of the table's rows are in either arm.
    cohort, patients, ledger, with_outcome : object
        For the package's own use: the encoded arrays, the record of the sources, and how to read a negative control.
    """

    with_outcome: Callable[[dict[str, Any]], Cohort] | None = None

    def __init__(
        self,
        data: object,
        y_col: str,
        d_cols: str | Sequence[str] | None = None,
        x_cols: str | Sequence[str] | None = None,
        *,
        categorical: str | Sequence[str] | None = None,
        r_col: str | None = None,
        trial_value: object = None,
        control_value: object = None,
        concurrent_value: object = None,
        cluster_cols: str | Sequence[str] | None = None,
        id_col: str | None = None,
        bounds: Sequence[float | None] | None = None,
        earlier_cols: str | Sequence[str] | None = None,
        varying_cols: Mapping[str, Sequence[str | None]] | None = None,
        reason_col: str | None = None,
        ignorable: object = None,
        composite: Mapping[Hashable, float] | None = None,
        event_col: str | None = None,
        censor_col: str | None = None,
        horizon: float | None = None,
        time_unit: str | None = None,
        event_value: object = None,
        source_col: str | None = None,
        external_value: object = None,
        left_at_col: str | None = None,
        visit_time: float | None = None,
        auxiliary_cols: str | Sequence[str] | None = None,
        imputation_col: str | None = None,
        entry_col: str | None = None,
        origin_col: str | None = None,
        competing_values: Any = None,
        line_col: str | None = None,
        registry_col: str | None = None,
        index_date_col: str | None = None,
        randomised: bool = True,
        names: Mapping[str, str | None] | None = None,
        published: Mapping[str, object] | None = None,
        accept: Mapping[str, object] | None = None,
    ) -> None:
        arguments = {name: value for name, value in locals().items() if name not in ("self", "data", "__class__")}
        frame = as_frame("data", data)
        source, notices = table_source(frame, "the table", arguments)
        cohort = ingest(source)
        cohort.ledger.notices[:0] = notices
        if not _names_rows(frame.index) and len(cohort.patients.groups.modelled) > 1:
            cohort.table.index = frame.index[cohort.table.index]
        for name, columns in source.varying.items():  # the table keeps the user's own names for them
            own = {
                varying_name(name, visit): str(column) for visit, column in zip(source.earlier, columns, strict=True)
            }
            cohort.table.rename(columns=own, inplace=True)
        self._adopt(cohort)
        self.with_outcome = partial(
            _table_with_outcome, frame.copy(deep=False), arguments | {"x_cols": source.covariates}
        )
        announce(self.notices)

    @classmethod
    def of(cls, cohort: Cohort) -> Self:
        """Return a cohort that has been read already as DoubleML's data, for the package's own use."""
        data = cls.__new__(cls)
        data._adopt(cohort)
        return data

    def _adopt(self, cohort: Cohort) -> None:
        """Take a `cohort` as these data, and set up DoubleML's data class from its table."""
        self.cohort, self.notices, self.kept_rows = cohort, cohort.ledger.notices, cohort.kept_rows
        frame = cohort.table.copy(deep=False)
        frame[cohort.outcome] = cohort.patients.outcome.completed.astype(
            float
        )  # the base class refuses a missing outcome
        named = cohort.outcome, cohort.arm, cohort.covariates
        DoubleMLData.__init__(self, frame, *named, cluster_cols=cohort.cluster, force_all_x_finite=False)
        self.data[cohort.outcome] = cohort.table[cohort.outcome].to_numpy(copy=True)
        self._built = True

    def __setattr__(self, name: str, value: object) -> None:
        if name in _FIXED and getattr(self, "_built", False):
            raise AttributeError(f"{name} cannot be changed, as fitted models rely on it. Build a new DoubleMLECTData.")
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        groups = ", ".join(f"{count:,} {group}" for group, count in self.counts["total"].items())
        return f"{type(self).__name__}(outcome {self.y_col!r}; {groups}; {counted(len(self.x_cols), 'covariate')})"

    def __str__(self) -> str:
        heading = super().__str__().replace("DoubleMLData", "DoubleMLECTData", 1)
        return f"{heading}\n------------------ Patients          ------------------\n{self.counts}"

    @classmethod
    def from_config(cls, path: str | PathLike[str], data: str | PathLike[str] | None = None) -> Self:
        """Read the data that a config describes, as ``dml-ect analyze`` does: long, ADaM, or in two files.

        Only its ``data`` section and its seed are used. A model's `report` then has the files and the patient flow.

        Parameters
        ----------
        path : path
            The config. The paths in it are relative to it.
        data : path, optional
            Another main data file, or a folder with all the files, as ``--data`` gives.

        Returns
        -------
        DoubleMLECTData
        """
        settings = load_config(Path(path), ReadingConfig)
        config = settings.data
        locate = config.locator(Path(path), None if data is None else Path(data))
        loaded = cls.of(config.load(locate, seed=settings.seed))
        loaded.with_outcome = partial(_files_with_outcome, config, loaded.cohort, locate, settings.seed)
        announce(loaded.notices)
        return loaded

    @classmethod
    def from_arrays(
        cls,
        x: ArrayLike,
        y: ArrayLike,
        d: ArrayLike,
        *,
        r: ArrayLike | None = None,
        cluster_vars: ArrayLike | None = None,
        accept: Mapping[str, object] | None = None,
    ) -> Self:
        """Build the data from arrays, naming the columns ``X1, X2, ..., y, d, r`` and ``cluster_var``.

        Parameters
        ----------
        x : array-like of shape (n_obs, n_covariates)
            Covariates.
        y, d : array-like of shape (n_obs,)
            The outcome, NaN for dropouts, and the arm, 1 in the trial.
        r, cluster_vars : array-like of shape (n_obs,), optional
            Completion and clusters.
        accept : dict, optional
            As in `DoubleMLECTData`.

        Returns
        -------
        DoubleMLECTData
        """
        frame = pd.DataFrame(x).reset_index(drop=True)
        frame.columns = covariates = [f"X{j + 1}" for j in range(frame.shape[1])]
        for name, values in {"y": y, "d": d, "r": r, "cluster_var": cluster_vars}.items():
            if values is not None:
                if np.shape(values) not in ((len(frame),), (len(frame), 1)):
                    raise ValueError(f"{name} needs one value for each of {len(frame)} rows; got {np.shape(values)}.")
                frame[name] = np.ravel(values)
        clusters = None if cluster_vars is None else "cluster_var"
        return cls(frame, "y", "d", covariates, r_col=None if r is None else "r", cluster_cols=clusters, accept=accept)

    @property
    def patients(self) -> Patients:
        """The validated data, as records of arrays with one row a patient."""
        return self.cohort.patients

    @property
    def ledger(self) -> Ledger:
        """The record of what was read, and what became of its rows."""
        return self.cohort.ledger

    @property
    def x(self) -> Array:
        """The encoded covariates, whose columns are `feature_names`."""
        return self.patients.covariates.x

    @property
    def y(self) -> Array:
        """The outcome, NaN for dropouts. For a time to event it is ``min(time, horizon)``, where that is known."""
        return self.patients.outcome.y

    @property
    def r(self) -> Array:
        """1 for patients who completed and 0 for dropouts."""
        return self.patients.outcome.completed.astype(int)

    @property
    def r_col(self) -> str | None:
        """The completion column, if one was named."""
        return self.cohort.completed

    @property
    def id_col(self) -> str | None:
        """The identifier column, if one was named."""
        return self.cohort.id

    @property
    def labels(self) -> pd.Index:
        """The patients' identifiers, or else the table's index."""
        return self.cohort.labels

    @property
    def feature_names(self) -> list[str]:
        """The names of the columns of `x`: one for a number, and one for each level of a category."""
        return list(self.patients.covariates.feature_names)

    @property
    def binary_outcome(self) -> bool:
        """Whether every observed outcome is 0 or 1."""
        return self.patients.outcome.is_binary

    @property
    def bounds(self) -> tuple[float, float]:
        """The outcome's floor and ceiling, stated or found; infinite where an end is open."""
        return self.patients.bounds

    @property
    def counts(self) -> pd.DataFrame:
        """Patients by group and completion: ``trial``, the external ``control``, and any ``concurrent``.

        With `line_col` those are counts of rows, and the column ``patients`` says from how many they come. Of a
        published mean or proportion only the total is known.
        """
        return self.patients.counts()


def _table_with_outcome(frame: pd.DataFrame, arguments: dict[str, Any], changes: dict[str, Any]) -> Cohort:
    """Return the cohort of a negative control, from the same `frame`.

    The `changes` are arguments of `DoubleMLECTData`.
    """
    ours, theirs = ({_role(name): value for name, value in each.items()} for each in (arguments, changes))
    stale, outcome = stale_keys(ours, theirs, negative=True) | {"names"}, normalise_name(changes["y_col"])
    kept = {name: value for name, value in arguments.items() if _role(name) not in stale}
    for name in ("x_cols", "categorical", "auxiliary_cols"):
        kept[name] = [each for each in as_list(kept[name]) if normalise_name(each) != outcome]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ECTWarning)  # most were heard already, and the caller gives the rest
        return DoubleMLECTData(frame, **kept | changes).cohort


def _files_with_outcome(
    config: DataConfig, primary: Cohort, locate: Locate, seed: int | None, changes: dict[str, Any]
) -> Cohort:
    """Return the cohort of another outcome, read from the same files with `changes` to the columns' roles."""
    entry = {_role(name): value for name, value in changes.items()}
    return load_other(
        other_data(config, entry["outcome"], entry, "negative_controls"), entry, primary, locate, seed=seed
    )


def as_ect_data(data: object) -> DoubleMLECTData:
    """Return DoubleML data as ours. The selection variable of `DoubleMLSSMData` is completion."""
    if isinstance(data, DoubleMLECTData):
        return data
    if not isinstance(data, DoubleMLData):
        raise TypeError(
            f"The data must be DoubleMLECTData, DoubleMLData or DoubleMLSSMData; got {type(data).__name__}."
        )
    if data.z_cols is not None:
        raise ValueError(f"The model has no use for instruments, but the data has z_cols={data.z_cols!r}.")
    if getattr(data, "t_col", None) is not None:
        raise ValueError(f"The model needs one row a patient, but {type(data).__name__} has a time column.")
    completion = getattr(data, "s_col", None)
    return DoubleMLECTData(
        data.data, data.y_col, data.d_cols, data.x_cols, r_col=completion, cluster_cols=data.cluster_cols
    )
