"""What a report calls the treatments, the outcome and the covariates."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Self

from ..common.checks import check_name
from ..common.labels import normalise_name

MOST_LETTERS = 200


def _checked(what: str, name: object) -> str | None:
    """Return a `name` with single spaces, or None if it is blank. `what` is its key, for the error."""
    if not isinstance(name, str | None) or len(name or "") > MOST_LETTERS:
        raise ValueError(f"{what} must be text of at most {MOST_LETTERS} characters; got {name!r}.")
    return " ".join((name or "").split()) or None


@dataclass(frozen=True)
class Names:
    """The treatment of each group, the outcome, its unit, its event or its visit; each None where it is not known.

    `event_parts` names the kinds of event that make up a composite one. `labels` has those of some columns.
    """

    trial: str | None = None
    control: str | None = None
    concurrent: str | None = None
    outcome: str | None = None
    unit: str | None = None
    event: str | None = None
    visit: str | None = None
    event_parts: str | None = None
    labels: dict[str, str] = field(default_factory=dict, hash=False)

    @classmethod
    def of(cls, stated: Any, in_files: Mapping[str, Any]) -> Self:
        """Return the names that the user `stated`, and the files' own where none is stated.

        `in_files` is what the files say. Its ``labels`` have every column, with None if it has no label.
        """
        stated = {} if stated is None else stated
        if not isinstance(stated, Mapping):
            raise TypeError(f"names must be a dict, such as {{'trial': 'Drug A', 'unit': 'points'}}; got {stated!r}.")
        own = stated.get("labels") or {}
        if not isinstance(own, Mapping):
            raise TypeError(f"names['labels'] must be a dict of each column's label; got {own!r}.")
        labels = dict(in_files.get("labels", {}))
        given = {key: name for key, name in in_files.items() if key != "labels"}
        columns = {normalise_name(column): column for column in labels}
        for column, label in own.items():
            known = columns.get(normalise_name(column), column)
            check_name("column to label", known, labels)
            labels[known] = _checked(f"The label of {column!r}", label)
        for key, name in stated.items():
            check_name("key of names", key, [each.name for each in fields(cls)])
            given |= {key: name} if key != "labels" and _checked(f"names[{key!r}]", name) else {}
        texts: dict[str, Any] = {key: " ".join(name.split()) or None for key, name in given.items() if name}
        return cls(**texts, labels={column: label for column, label in labels.items() if label})

    def label(self, name: Any) -> str:
        """Return a column's label, also where it starts a phrase such as "SEX = F", or is one of "AGE + SEX"."""
        if name in self.labels or not self.labels:
            return str(self.labels.get(name, name))
        columns = "|".join(map(re.escape, sorted(self.labels, key=len, reverse=True)))
        return re.sub(rf"(?:^|(?<=[:+] ))({columns})(?= |$)", lambda found: self.labels[found[1]], str(name))

    def quoted(self, name: str) -> str:
        """Return the label of the column of this `name` in quotes, or the name itself if it has no label."""
        return repr(name) if self.label(name) == name else f"“{self.label(name)}”"

    def in_text(self, text: str) -> str:
        """Return a message with the columns that it quotes under their labels."""
        return re.sub(
            r"(?<!\w)'([^']+)'(?!\w)",
            lambda found: found[0] if self.label(found[1]) == found[1] else self.quoted(found[1]),
            text,
        )
