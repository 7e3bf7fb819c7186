"""What the analysis has to tell its user, kept as data so that reports can repeat it."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Literal, Self

MANUAL_PAGE = "docs/findings.md"  # says what each stop and warning does to the result, and how to mend it


class ECTWarning(UserWarning):
    """The category of every warning that dml-ect gives."""


@dataclass(frozen=True)
class Notice:
    """Something done to, or found in, the data.

    Attributes
    ----------
    code : str
        A stable name for the kind of notice.
    finding : str
        What happened, in plain words. A report has only this.
    level : {"warning", "note", "info"}
        A warning undermines the conclusion. A note needs a look. Both are also given as `ECTWarning`;
        routine information is only recorded.
    column, reason : str or None
        For a finding that the user has accepted: the column that it concerns, if any, and the user's reason.
    advice : str
        What the analyst might change in the data or the settings.
    """

    code: str
    finding: str
    level: Literal["stop", "warning", "note", "info"] = "note"
    column: str | None = None
    reason: str | None = None
    advice: str = field(default="", kw_only=True)

    @property
    def message(self) -> str:
        """The finding and then any advice, as warnings and the command line give them."""
        return f"{self.finding} {self.advice}" if self.advice else self.finding

    def prefixed(self, start: str) -> Self:
        """Return the notice with a `start` before its finding, which says whom it concerns."""
        return replace(self, finding=f"{start}{self.finding}")

    def stored(self) -> dict[str, str | None]:
        """Return the notice's entry in results.json or plan.json."""
        return {name: getattr(self, name) for name in ("code", "message", "level", "column", "reason")}


@dataclass(frozen=True)
class Finding(Notice):
    """A sign that the data are wrong. It stops the analysis, unless the user accepts it.

    `rows` names some of the rows at fault. They may be patients' identifiers, so no report has them.
    """

    level: Literal["stop", "warning", "note", "info"] = "stop"
    rows: str = ""

    @classmethod
    def of(cls, code: str, finding: str, column: object = None, rows: str = "", advice: str = "") -> "Finding":
        """Return a finding about a column, whose name may be of any type.

        `code` is the kind of finding, `rows` names some of the rows at fault, and `advice` says what to do.
        """
        return cls(code, finding, column=None if column is None else str(column), rows=rows, advice=advice)


def pointer(notice: Notice) -> str:
    """Return the sentence that sends the analyst to the manual's entry for a warning. Other notices have none."""
    return f" See {notice.code} in {MANUAL_PAGE}." if notice.level == "warning" else ""


def headed(notice: Notice) -> str:
    """Return a notice's message after its level, or after "Accepted" and before the user's reason."""
    if notice.reason is not None:
        return f"Accepted: {notice.message} The reason given is: {notice.reason}"
    return f"{notice.level.capitalize()}: {notice.message}"


def announce(notices: Iterable[Notice]) -> None:
    """Raise a Python warning for each of the `notices` that is more than information."""
    for notice in notices:
        if notice.level != "info":
            warnings.warn(notice.message + pointer(notice), ECTWarning, stacklevel=3)


# Warnings by what they put in doubt. Any other comes first.
_GRAVITY = (
    "unadjusted immortal_time few_early_events controls_disagree",
    "negative_control registries_disagree calendar_time",
    "extrapolated effective_sample_size out_of_range tilt_misfit",
    "overlap balance baseline_weights entry_predicts unused_visits never_recorded mostly_missing missing_indicator "
    "unbounded_borrowing",
    "clipped censoring_weights few_at_risk_early few_at_risk few_events",
    "by_registry failed_draws",
)


def gravest_first(notices: Iterable[Notice]) -> list[Notice]:
    """Return the distinct notices by level, and the warnings by how much they undermine."""
    ranks = {code: rank for rank, codes in enumerate(_GRAVITY) for code in codes.split()}

    def place(notice: Notice) -> tuple[int, int]:
        rank = ranks.get(notice.code, -1) if notice.level == "warning" else 0
        return ("stop", "warning", "note", "info").index(notice.level), rank

    return sorted(dict.fromkeys(notices), key=place)
