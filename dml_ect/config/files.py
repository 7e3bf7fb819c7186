"""The keys that say how a file is read."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field

from ..ingest.table import File
from ..ingest.values.date_formats import date_order
from .loading import Section, Values


def _one_value(given: object) -> Any:
    """Return what was `given`, unless it is a list or a mapping."""
    if isinstance(given, dict | list):
        raise ValueError("Give one value.")
    return given


def _is_date_format(given: str) -> str:
    """Return the text that was `given`, if it states an order of day, month and year."""
    date_order(given)
    return given


Value = Annotated[Any, AfterValidator(_one_value)]
Locate = Callable[[str], Path]


class FileConfig(Section):
    """A file's `path`, and the keys that say how it is read. docs/config.md describes them."""

    path: str
    table: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None
    date_format: Annotated[str, AfterValidator(_is_date_format)] | None = None
    header_row: int | None = Field(default=None, ge=1)
    last_row: int | None = Field(default=None, ge=1)
    filter: dict[str, Values] | None = None
    missing_values: dict[str, Values] = {}
    rename: dict[str, str] = {}
    recode: dict[str, dict[Any, Value]] = {}
    units: dict[str, str] = {}

    shorthand = "path"

    def file(self, locate: Locate) -> File:
        """Return the file and how to read it. `locate` turns the config's path into the real one."""
        options = self.model_dump(include={"table", "encoding", "delimiter", "decimal", "header_row", "last_row"})
        changes = self.rename, self.missing_values, self.recode, self.units
        return File(locate(self.path), options, self.filter or {}, *changes, date_format=self.date_format)
