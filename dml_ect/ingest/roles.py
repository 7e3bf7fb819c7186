"""What each column is for. `DoubleMLECTData`'s arguments and a config's keys both come to this record."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import pandas as pd

from ..common.checks import as_list, check_number, few
from ..common.labels import display, usable_column

MOST_VISITS = 20
CONVENTIONS = (
    "An event column (event_col, or event in a config) is 1 for an event. A censoring column (censor_col, or censor) "
    "is 0 for an event, as ADaM's CNSR is."
)
# The roles that one column has, and what messages call them.
_SINGLE = {"outcome": "outcome", "arm": "arm", "completed": "completion", "cluster": "cluster", "id": "id"}
_SINGLE |= {"reason": "reason", "event": "event", "censor": "event", "entry": "entry", "origin": "origin"}
_SINGLE |= {"source": "source", "left_at": "time of leaving", "line": "line", "registry": "registry"}
_SINGLE |= {"index_date": "index date"}


class Status(NamedTuple):
    """The column that makes the outcome a time to event, whether it codes censoring, and any stated event."""

    name: Any
    censors: bool
    event_value: Any = None


def check_visit_count(earlier: list[Hashable]) -> list[object]:
    """Return the `earlier` visits, or refuse them if there are too many."""
    if len(earlier) >= MOST_VISITS:
        raise ValueError(
            f"There are {len(earlier) + 1:,} visits; the limit is {MOST_VISITS}. Keep the most telling ones."
        )
    return earlier


def reason_name(reason: Hashable) -> str:
    """Return a stated reason for leaving, or a list of them, as a report quotes it."""
    return " or ".join(f"“{display(each)}”" for each in as_list(reason)) or "none given"


@dataclass(frozen=True, kw_only=True)
class Roles:
    """The fields are a config's keys under ``data``, which docs/config.md describes.

    In long data, `visit` is a column and the final visit's value in it, `earlier` has that column's values, and each
    of `varying` is a column. In wide data, `earlier` has columns, and each of `varying` has one for each of those.
    For controls in a file of their own, `ignorable`, `composite` and `competing_values` are None where the trial's
    apply.
    """

    outcome: Any
    arm: Any = None
    covariates: Sequence[Any] = ()
    categorical: Sequence[Any] = ()
    auxiliary: Sequence[Any] = ()
    completed: Any = None
    cluster: Any = None
    id: Any = None
    line: Any = None
    registry: Any = None
    index_date: Any = None
    imputation: Any = None
    source: Any = None
    trial_value: Any = None
    control_value: Any = None
    concurrent_value: Any = None
    external_value: Any = None
    randomised: bool = True
    bounds: Sequence[float | None] | None = None
    names: Any = None
    visit: tuple[str, Any] | None = None
    earlier: Sequence[Any] = ()
    varying: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    reason: Any = None
    ignorable: Sequence[Any] | None = None
    composite: Mapping[Any, float] | None = None
    left_at: Any = None
    visit_time: float | None = None
    event: Any = None
    censor: Any = None
    event_value: Any = None
    competing_values: Sequence[Any] | None = None
    horizon: float | None = None
    time_unit: str | None = None
    entry: Any = None
    origin: Any = None
    published: Any = None

    @property
    def status(self) -> Status | None:
        """The column that says whether a time ended in an event, and how to read it. It is None without one."""
        name = self.censor if self.event is None else self.event
        return None if name is None else Status(name, self.censor is not None, self.event_value)

    @property
    def columns(self) -> dict[str, Any]:
        """Each role that one column has, by its name in messages. The status codes may serve as reasons too.

        The registry may be what the arm, the source or the cluster is, and the index date the origin or the entry.
        """
        by_title = {title: name for role, title in _SINGLE.items() if (name := getattr(self, role)) is not None}
        if self.registry in (self.arm, self.source, self.cluster):
            by_title.pop("registry", None)
        if self.index_date in (self.origin, self.entry):
            by_title.pop("index date", None)
        return {title: name for title, name in by_title.items() if title != "reason" or name != by_title.get("event")}

    @property
    def later(self) -> list[Any]:
        """Every column of wide data that was measured at an earlier visit."""
        varying = [name for names in self.varying.values() for name in names if name is not None]
        return [] if self.visit else [*self.earlier, *varying]

    def spelt_as(self, frame: pd.DataFrame) -> Self:
        """Return the roles with a table's own spelling of each column."""

        def spelt(names: Any) -> list[object]:
            return [None if name is None else usable_column(frame, name) for name in as_list(names)]

        single: dict[str, Any] = {}
        for role, title in (_SINGLE | {"imputation": "imputation"}).items():
            given = getattr(self, role)
            names = as_list(given)
            if len(names) > 1 or (not names and role in ("outcome", *(["arm"] if not self.published else []))):
                raise ValueError(f"Exactly one {title} column is supported; got {given!r}.")
            single[role] = next(iter(spelt(names)), None)
        single |= {role: spelt(getattr(self, role)) for role in ("covariates", "categorical", "auxiliary", "earlier")}
        return replace(self, **single, varying={str(key): spelt(each) for key, each in self.varying.items()})

    def check_endpoint(self, called: Callable[[str], str] = str) -> None:
        """Refuse roles that suit only a time to event, or only another outcome. `called` is the user's name for one."""
        if self.event is not None and self.censor is not None:
            raise ValueError(f"Name an event column or a censoring column, not both. {CONVENTIONS}")
        if self.event is None and as_list(self.event_value):
            raise ValueError(
                "event_value is a value of the event column, so it needs that column (event_col, or event)."
            )
        timed = ("horizon", "time_unit", "competing_values", "entry", "origin")
        untimed = ("completed", "bounds", "visit", "earlier", "composite", "left_at")
        stray = [called(role) for role in (untimed if self.status else timed) if as_list(getattr(self, role))]
        if stray and self.status is None:
            raise ValueError(f"{stray[0]} is for a time to event, which needs one more column. {CONVENTIONS}")
        if stray:
            raise ValueError(
                f"{stray[0]} does not apply to a time to event: the times and events say who completed, the horizon "
                "bounds the outcome, and a reason that counts as an event must be coded as one."
            )

    def check_follow_up(self) -> None:
        """Refuse roles about visits, reasons and lines of therapy that do not go together."""
        for name, columns in self.varying.items() if self.visit is None else ():
            if len(columns) != len(self.earlier) or not self.earlier:
                raise ValueError(
                    f"The time-varying covariate {name!r} needs a column, or None, for each of the {len(self.earlier)} "
                    f"earlier visits; got {few(columns)}."
                )
        for reason, value in (self.composite or {}).items():
            check_number(f"The outcome stated for {reason!r}", value)
        if (self.left_at is None) != (self.visit_time is None) or (self.left_at is not None and self.reason is None):
            raise ValueError(
                "The time of leaving (left_at_col, or left_at in a config) needs a reason, and visit_time: the final "
                "visit's time, in the same unit."
            )
        if self.visit_time is not None:
            check_number("visit_time", self.visit_time)
        if self.line is not None and self.id is None:
            raise ValueError(f"The line column {self.line!r} needs the id column, which tells whose lines they are.")

    def check_columns(self, key: Callable[[Any], Any] = lambda name: name) -> None:
        """Refuse a column with two roles. Names with one `key` are one column."""
        roles, taken = dict[Any, str](), [*map(key, self.columns.values()), *map(key, self.later)]
        for title, name in self.columns.items():
            if roles.setdefault(key(name), title) != title:
                raise ValueError(f"{name!r} cannot be both the {roles[key(name)]} column and the {title} column.")
        twice = {name for name in self.later if taken.count(key(name)) > 1}
        if twice:
            raise ValueError(
                f"{few(twice)} cannot be measured at an earlier visit and have another role, or two visits."
            )
        covariates = list(map(key, self.covariates))
        for name in self.covariates:
            if key(name) in roles:
                raise ValueError(f"{name!r} is the {roles[key(name)]} column, so it cannot also be a covariate.")
            if key(name) in taken:
                raise ValueError(f"{name!r} was measured after baseline, so it cannot also be a covariate.")
        both = [name for name in self.auxiliary if key(name) in (*taken, *covariates)]
        if both:
            raise ValueError(f"{few(both)} is already in the analysis, so it cannot also be an auxiliary column.")
        if len(set(covariates)) < len(covariates):
            twice = {name for name in self.covariates if covariates.count(key(name)) > 1}
            raise ValueError(f"The covariates list {few(twice)} more than once.")
        stray = [name for name in self.categorical if key(name) not in (*covariates, *map(key, self.auxiliary))]
        if stray:
            raise ValueError(f"categorical lists {few(stray)}, which must also be among the covariates.")
