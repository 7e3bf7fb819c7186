"""The validated data as plain arrays."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ect_learners import find_bounds

from ..common.checks import Array, check_name
from ..common.labels import normalise_name
from .follow_up import FollowUp
from .gaps import Gap
from .names import Names
from .published import NEEDS_ROWS, Published
from .screening import Screening
from .survival import Survival

ARMS = ("trial", "control")
FEW_VALUES = 5  # up to which a number is described by its values, as a category is
WHERE = {"trial": "in the trial", "control": "among the controls", "concurrent": "among the concurrent controls"}
NO_COVARIATE = "(no covariate)"  # the constant that takes their place in an unadjusted analysis


def groups_of(treated: Array, concurrent: Array | None) -> dict[str, Array]:
    """Tell who is in the "trial", who is an external "control", and who is a "concurrent" one, if any is."""
    if concurrent is None:
        return {"trial": treated, "control": ~treated}
    return {"trial": treated, "control": ~treated & ~concurrent, "concurrent": concurrent}


def source_key(registry: str) -> str:
    return f"control: {registry}"


def relative_weights(given: Array | None, treated: Array) -> Array:
    """Return each patient's weight in the target population, on the scale where the treated average 1."""
    return np.ones(len(treated)) if given is None else given / given[treated].mean()


@dataclass(frozen=True)
class Patients:
    """One row a patient.

    Attributes
    ----------
    x : ndarray
        Encoded covariates, with NaN where a number is missing.
    y : ndarray
        The outcome, NaN for dropouts.
    treated, completed : ndarray of bool
        The paper's ``S`` and ``R``. A hybrid trial's own controls are not among the treated.
    clusters : ndarray of int or None
        Cluster numbers from 0.
    columns : dict
        Each covariate's positions in `x`.
    feature_names : list of str
        The names of the columns of `x`.
    two_valued : bool
        Whether the outcome takes at most two values.
    stated_bounds : pair of float
        The lowest and highest outcome that the user says are possible; infinite where they do not say.
    follow_up : FollowUp or None
        Earlier visits and reasons for leaving, if any were named.
    survival : Survival or None
        For a time to event, the follow-up. `y` is then ``min(time, horizon)``, and a dropout is censored before both.
    concurrent : ndarray of bool or None
        In a hybrid trial, the controls who were randomised in it.
    controls_are_concurrent : bool
        Whether all the controls are concurrent ones.
    known_allocation : bool
        Whether all of a hybrid trial's own patients had the same chance of treatment.
    gaps : dict of Gap
        The covariates that have missing values, with any completed tables.
    auxiliary : dict of ndarray
        Encoded columns that serve only to impute those.
    names : Names
        What reports call the treatments and the outcome.
    persons : ndarray of int or None
        Where a patient has a row for each of several index dates, whose each row is.
    final_visit : str or None
        The visit at which the outcome was taken, where long data name it.
    given_places : tuple of int
        If the completed tables are the user's own, the place in which each was given.
    levels : dict of list
        Each category's levels, in the order in which they are shown.
    given_weights : ndarray or None
        The user's ``omega(X)``, for every group: how much patients with those covariates count in the target.
    screening : Screening or None
        Whose eligibility is imputed.
    windowed : tuple of str
        The groups whose outcomes were chosen from dated visits.
    registries : dict of ndarray
        If the external controls come from several, who is in each.
    published : Published or None
        The study that the controls stand for, if only its summaries are known.
    """

    x: Array
    y: Array
    treated: Array
    completed: Array
    clusters: Array | None
    columns: dict[str, Array]
    feature_names: list[str]
    two_valued: bool
    stated_bounds: tuple[float, float] = (-np.inf, np.inf)
    follow_up: FollowUp | None = None
    survival: Survival | None = None
    concurrent: Array | None = None
    controls_are_concurrent: bool = False
    known_allocation: bool = True
    gaps: dict[str, Gap] = field(default_factory=dict)
    auxiliary: dict[str, Array] = field(default_factory=dict)
    persons: Array | None = None
    final_visit: str | None = None
    given_places: tuple[int, ...] = ()
    names: Names = Names()
    levels: dict[str, list[str]] = field(default_factory=dict)
    given_weights: Array | None = None
    screening: Screening | None = None
    windowed: tuple[str, ...] = ()
    registries: dict[str, Array] = field(default_factory=dict)
    published: Published | None = None

    def __len__(self) -> int:
        return len(self.y)

    def take(self, rows: Array) -> "Patients":
        """Return the given rows as independent patients, without clusters."""
        registries = {name: members[rows] for name, members in self.registries.items() if members[rows].any()}
        return replace(
            self,
            x=self.x[rows],
            y=self.y[rows],
            treated=self.treated[rows],
            completed=self.completed[rows],
            clusters=None,
            follow_up=self.follow_up and self.follow_up.take(rows),
            survival=self.survival and self.survival.take(rows),
            concurrent=None if self.concurrent is None else self.concurrent[rows],
            persons=None if self.persons is None else self.persons[rows],
            given_weights=None if self.given_weights is None else self.given_weights[rows],
            screening=self.screening and self.screening.take(rows),
            registries=registries if len(registries) > 1 else {},
            gaps={name: gap.take(rows) for name, gap in self.gaps.items()},
            auxiliary={name: columns[rows] for name, columns in self.auxiliary.items()},
        )

    def among(self, rows: Array) -> "Patients":
        """Return the given rows, with their clusters."""
        return replace(self.take(rows), clusters=None if self.clusters is None else self.clusters[rows])

    def need_rows(self, purpose: str) -> None:
        """Refuse a purpose that a published study's summaries cannot serve."""
        if self.published is not None:
            raise ValueError(NEEDS_ROWS.format(purpose))

    @property
    def seen(self) -> Array:
        """The outcomes that were observed. Of a published study's, that is only their mean."""
        if self.published is None or "mean" not in self.published.outcome:
            return self.y[self.completed]
        return np.r_[self.y[self.completed & self.treated], self.published.outcome["mean"]]

    @property
    def n_imputations(self) -> int:
        """How many completed tables there are; 0 if nothing is imputed."""
        incomplete = filter(None, [*self.gaps.values(), self.screening])
        return next((len(each.draws) for each in incomplete if each.draws is not None), 0)

    def imputation(self, number: int) -> "Patients":
        """Return the patients as one completed table has them. After the last table, the first comes again."""
        if not self.n_imputations:
            return self
        x, gaps = self.x.copy(), {}
        for name, gap in self.gaps.items():
            gaps[name] = replace(gap, values=gap.draws[number % self.n_imputations], draws=None)  # type: ignore[index]
            x[:, self.columns[name]] = gap.encoded(gaps[name].values)
        return replace(self, x=x, gaps=gaps, given_places=(), screening=None)

    def without_imputations(self) -> "Patients":
        gaps = {name: replace(gap, draws=None) for name, gap in self.gaps.items()}
        return replace(
            self, gaps=gaps, given_places=(), screening=self.screening and replace(self.screening, draws=None)
        )

    def incomplete(self, covariates: Iterable[str]) -> Array:
        """Tell who lacks any of some covariates."""
        missing = [np.isnan(self.gaps[name].values) for name in covariates if name in self.gaps]
        return np.any([np.zeros(len(self), dtype=bool), *missing], axis=0)

    def block(self, covariate: str) -> Array:
        """Return a covariate's columns of `x`, with NaN where it is missing, even if it is a category."""
        return np.where(self.incomplete([covariate])[:, None], np.nan, self.x[:, self.columns[covariate]])

    @cached_property
    def groups(self) -> dict[str, Array]:
        return groups_of(self.treated, self.concurrent)

    @property
    def followed(self) -> dict[str, Array]:
        """The `groups` of which it is known who dropped out. A published curve shows that, and a summary does not."""
        summary = self.published is not None and "events" not in self.published.outcome
        return {name: rows for name, rows in self.groups.items() if name != "control" or not summary}

    @property
    def sources(self) -> dict[str, Array]:
        """The `groups`, with each registry in place of the external controls, under its `source_key`."""
        others = {name: rows for name, rows in self.groups.items() if name != "control" or not self.registries}
        return others | {source_key(name): rows for name, rows in self.registries.items()}

    def without_covariate(self, name: str) -> "Patients":
        kept = [each for each in self.columns if each != name]
        places, ends = self.positions(kept), np.cumsum([len(self.columns[each]) for each in kept])
        if not kept:
            x, columns = np.zeros((len(self), 1)), {NO_COVARIATE: np.zeros(1, dtype=int)}
            return replace(self, x=x, columns=columns, feature_names=[NO_COVARIATE], gaps={}, levels={})
        return replace(
            self,
            x=np.ascontiguousarray(self.x[:, places]),
            columns=dict(zip(kept, np.split(np.arange(len(places)), ends[:-1]), strict=True)),
            feature_names=[self.feature_names[place] for place in places],
            gaps={each: gap for each, gap in self.gaps.items() if each != name},
        )

    @cached_property
    def compared(self) -> dict[str, Array]:
        """The patients of each comparison: the trial with its "external" controls, and with any "concurrent" ones."""
        controls = list(self.groups.values())[1:]
        return {name: self.treated | rows for name, rows in zip(("external", "concurrent"), controls, strict=False)}

    def against(self, rows: Array) -> "Patients":
        """Return the patients of one comparison: the treated and one group of controls, who are in these `rows`."""
        if self.concurrent is None and rows.all():
            return self
        own = self.concurrent is not None and bool(self.concurrent[rows].any())
        return replace(self.among(rows), concurrent=None, controls_are_concurrent=own)

    @property
    def ignorable(self) -> Array:
        """The dropouts whose reason says nothing about their outcome."""
        return np.zeros(len(self), dtype=bool) if self.follow_up is None else self.follow_up.ignorable

    @property
    def n_visits(self) -> int:
        return 1 if self.follow_up is None else len(self.follow_up.names)

    def until(self, visit: int) -> "Patients":
        """Return the patients with an earlier visit as the final one, if it measures the same outcome."""
        assert self.follow_up is not None
        y, (low, high) = self.follow_up.earlier[:, visit], self.stated_bounds
        seen = y[np.isfinite(y)]
        fits = len(np.union1d(seen, self.y[self.completed])) <= 2 if self.two_valued else True
        if not (fits and low <= seen.min() and seen.max() <= high):
            raise ValueError(
                f"{self.follow_up.names[visit]!r} is not on the final outcome's scale, so it has no effect of its own."
            )
        return replace(self, y=y, completed=np.isfinite(y), follow_up=self.follow_up.until(visit, self.completed))

    def all_attend(self, visit: int) -> bool:
        """Tell whether every group has an earlier visit."""
        assert self.follow_up is not None
        return all(visit in self.follow_up.schedule(rows) for rows in self.groups.values())

    def scale_differs(self, visit: int) -> str | None:
        """Say how an earlier visit's spread differs from the final one's, if that suggests another scale.

        Spread usually grows with time, so a smaller one must differ by more.
        """
        assert self.follow_up is not None
        both = np.column_stack([self.follow_up.earlier[:, visit], self.y])
        arms = [
            pairs - pairs.mean(axis=0)
            for rows in self.groups.values()
            if len(pairs := both[rows & np.isfinite(both).all(axis=1)])
        ]
        earlier, final = np.vstack([*arms, np.zeros((1, 2))]).std(axis=0)
        if self.two_valued or not final or 1 / 6 < earlier / final < 2.5:
            return None
        return (
            f"{self.follow_up.names[visit]!r} may be on another scale: its standard deviation is "
            f"{earlier / final:.2g} times the final outcome's."
        )

    def arm(self, name: str | None) -> Array:
        """Tell which patients are in the arm "trial" or "control"."""
        return self.treated == (name == "trial")

    @property
    def measured(self) -> list[str]:
        """The covariates' names."""
        return [name for name in self.columns if name != NO_COVARIATE]

    def covariate(self, name: str, kind: str = "covariate") -> str:
        """Return a covariate's own spelling, or refuse a name that is none."""
        found = (
            name
            if name in self.columns
            else {normalise_name(column): column for column in self.columns}.get(normalise_name(name), name)
        )
        check_name(kind, found, self.columns)
        return found

    def positions(self, covariates: list[str]) -> Array:
        """Return the columns of `x` that encode these covariates."""
        return np.sort(np.concatenate([np.empty(0, dtype=int), *(self.columns[name] for name in covariates)]))

    @cached_property
    def strata(self) -> Array:
        """0 and 1 for control dropouts and completers, 2 and 3 for the trial's."""
        return 2 * self.treated + self.completed

    @cached_property
    def two_values(self) -> tuple[float, float] | None:
        """The values of a yes/no outcome, which is any with two values or with only 0s or only 1s."""
        values = np.unique(self.y[self.completed]) if self.two_valued else np.empty(0)
        if len(values) == 2:
            return float(values[0]), float(values[1])
        return (0.0, 1.0) if len(values) and values[0] in (0, 1) else None

    @cached_property
    def bounds(self) -> tuple[float, float]:
        """The outcome's floor and ceiling, stated or found; infinite where there is none."""
        return self.two_values or find_bounds(self.seen, self.stated_bounds)

    @property
    def is_binary(self) -> bool:
        """Whether every observed outcome is 0 or 1."""
        return self.two_valued and bool(np.isin(self.y[self.completed], (0, 1)).all())

    @property
    def has_ratios(self) -> bool:
        """Whether the outcome cannot be negative, so that a ratio of its means makes sense."""
        return bool(self.seen.min() >= 0) and not -np.inf < self.stated_bounds[0] < 0

    def counts(self) -> pd.DataFrame:
        table = np.array([np.bincount(~self.completed[rows], minlength=2) for rows in self.followed.values()])
        frame = pd.DataFrame(table, index=list(self.followed), columns=["completed", "dropped_out"])
        if len(frame) < len(self.groups):
            frame = frame.astype("Int64").reindex(list(self.groups))
        frame["total"] = [rows.sum() for rows in self.groups.values()]
        if self.persons is not None:
            frame["patients"] = [len(np.unique(self.persons[rows])) for rows in self.groups.values()]
        return frame

    def describe_counts(self) -> str:
        return "; ".join(
            f"{arm}: {row.completed} completed, {row.dropped_out} dropped out"
            if arm in self.followed
            else f"{arm}: {row.total} with a published outcome"
            for arm, row in self.counts().iterrows()
        )

    def by_unit(self, values: Array) -> Array:
        """Add up the last axis within independent units: clusters, or else patients."""
        if self.clusters is None:
            return values
        order, starts = self._cluster_runs
        return np.add.reduceat(values.take(order, axis=-1), starts, axis=-1)

    @cached_property
    def _cluster_runs(self) -> tuple[Array, Array]:
        assert self.clusters is not None
        order = np.argsort(self.clusters, kind="stable")
        return order, np.flatnonzero(np.diff(self.clusters[order], prepend=-1))
