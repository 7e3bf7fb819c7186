"""What the analysis has to tell its user, kept as data so that reports can repeat it."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal


class ECTWarning(UserWarning):
    """The category of every warning that dml-ect gives."""


@dataclass(frozen=True)
class Notice:
    """Something done to, or found in, the data.

    Attributes
    ----------
    code : str
        A stable name for the kind of notice.
    message : str
        What happened, in plain words.
    level : {"warning", "note", "info"}
        A warning undermines the conclusion. A note needs a look. Both are also given as `ECTWarning`;
        routine information is only recorded.
    """

    code: str
    message: str
    level: Literal["warning", "note", "info"] = "note"


def headed(notice: Notice) -> str:
    return f"{notice.level.capitalize()}: {notice.message}"


def announce(notices: Iterable[Notice]) -> None:
    for notice in notices:
        if notice.level != "info":
            warnings.warn(notice.message, ECTWarning, stacklevel=3)
