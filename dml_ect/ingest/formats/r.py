"""R's data frames. The rdata library parses the file, and each column's class is read here, where none is guessed."""

import bz2
import gzip
import lzma
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...common.checks import Array, few
from ...common.labels import COLUMN_LABELS, NUMBER, UNITS, UNREADABLE, VALUE_LABELS, ZERO_PADDED
from .binary import Unreadable, check_bytes, choose, to_dates
from .cells import check_shape

_OPENERS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_LATIN1, _UTF8 = 4, 8  # flags of a string
# Classes that leave a vector's values as they are stored.
_PLAIN = {"haven_labelled", "haven_labelled_spss", "labelled", "labelled_spss", "vctrs_vctr", "avector", "AsIs"}
_PLAIN |= {"double", "numeric", "integer", "character", "logical", "matrix", "array", "difftime", "hms", "glue", "ts"}
_PLAIN |= {"units", "impute", "ITime"}


def read_r(path: Path, table: str | None, encoding: str | None) -> pd.DataFrame:
    """Return the data frame or matrix `table` in one of R's data files."""
    from rdata.parser import DEFAULT_ALTREP_MAP, parse_file

    _check_unpacked_size(path)

    def bounded(constructor: Any) -> Any:
        """A compact sequence takes a few bytes, however long it is."""
        return lambda state: check_shape(int(state.value[0]), 1) or constructor(state)  # type: ignore[func-returns-value]

    compact = {name: bounded(make) for name, make in DEFAULT_ALTREP_MAP.items() if name.startswith(b"compact")}
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Wrong extension|Unknown file type")  # the content decides
            top = parse_file(path, altrep_constructor_dict={**DEFAULT_ALTREP_MAP, **compact}).object
    except (NotImplementedError, KeyError, ValueError, RecursionError) as error:
        if "too large" in str(error):
            raise
        raise ValueError(
            f"It is damaged, or holds something besides data frames that cannot be read, such as a fitted model "
            f"({error}). Save the data frame alone, with saveRDS()."
        ) from error
    reader = _Reader(encoding or "utf-8")
    objects = dict(reader.pairs(top)) if _kind(top) == "LIST" else {table or path.stem: top}
    frames = {name: value for name, value in objects.items() if "data.frame" in reader.classes(value)}
    matrices = {name: value for name, value in objects.items() if reader.is_named_matrix(value)}
    chosen = choose(frames if frames and table is None else frames | matrices, table, "data frame")
    return reader.frame(chosen) if "data.frame" in reader.classes(chosen) else reader.matrix(chosen)


def _check_unpacked_size(path: Path) -> None:
    """Refuse a compressed R file that unpacks to more than the limit."""
    with path.open("rb") as file:
        start = file.read(8)
    for opener in (opener for mark, opener in _OPENERS.items() if start.startswith(mark)):
        with opener(path) as stream:
            size = 0
            while chunk := stream.read(2**24):
                size = size + len(chunk)
                check_bytes(size, unpacked=True)


def _target(value: Any) -> Any:
    """Return the parsed R object that a `value` refers to, or the value itself."""
    return value if value.referenced_object is None else _target(value.referenced_object)


def _kind(value: object) -> str:
    """Return the name of a parsed R object's type, such as "REAL"."""
    return str(_target(value).info.type.name)


class _Reader:
    """Turns the objects that rdata has parsed into tables. Text that R has not marked is in the `encoding`."""

    def __init__(self, encoding: str) -> None:
        self.encoding = encoding

    def text(self, string: Any) -> str | None:
        """Return one parsed R `string` as text, or None if it is NA."""
        if string.value is None:
            return None
        flags = string.info.gp
        try:
            return str(
                string.value.decode("utf-8" if flags & _UTF8 else "cp1252" if flags & _LATIN1 else self.encoding)
            )
        except UnicodeDecodeError:
            raise Unreadable(f"has text that is not {self.encoding}. Set encoding.") from None

    def pairs(self, pairs: Any) -> Iterator[tuple[str, Any]]:
        """Yield the name and the object of each entry in a parsed R pairlist."""
        while pairs is not None and _kind(pairs) == "LIST":
            if pairs.tag is None:
                raise ValueError("It is damaged: an object or an attribute has no name.")
            yield _target(pairs.tag).value.value.decode(errors="replace"), _target(pairs.value[0])
            pairs = pairs.value[1]

    def attributes(self, value: Any) -> dict[str, Any]:
        """Return a parsed R object's attributes, by name."""
        return dict(self.pairs(value.attributes))

    def classes(self, value: object) -> set[str]:
        """Return the names of a parsed R object's classes."""
        classes = self.attributes(value).get("class")
        return set() if classes is None else set(self.vector(classes))

    def vector(self, value: Any) -> Any:
        """Return the values as stored, with R's NA as missing."""
        kind = _kind(value)
        if kind == "STR":
            return np.array([self.text(_target(string)) for string in value.value], dtype=object)
        if kind == "REAL":
            return np.where(np.isnan(value.value), np.nan, value.value)  # R's NA is a signalling NaN
        if kind not in ("INT", "LGL"):
            raise Unreadable(f"holds {'a list' if kind == 'VEC' else 'an R object'}, not one value for each row.")
        masked = pd.arrays.IntegerArray if kind == "INT" else pd.arrays.BooleanArray
        return masked(np.ma.getdata(value.value), np.ma.getmaskarray(value.value))

    def numbers(self, value: object) -> Array:
        """Return a parsed R vector as floats, with NaN for NA."""
        return pd.Series(self.vector(value)).to_numpy(dtype=float, na_value=np.nan)

    def frame(self, value: Any) -> pd.DataFrame:
        """Return a parsed R data frame as a table, with its labels and units in `attrs`."""
        attributes = self.attributes(value)
        if _kind(value) != "VEC" or not {"names", "row.names"} <= set(attributes):
            raise ValueError("Its data frame is damaged: it lacks its columns, their names or its row names.")
        rows = self.vector(attributes["row.names"])
        size = abs(int(rows[1])) if len(rows) == 2 and pd.isna(rows[0]) else len(rows)  # NA and a count stand for 1:n
        check_shape(size, len(value.value))
        lengths = [
            len(_target(column).value) for column in value.value if _kind(column) in ("STR", "REAL", "INT", "LGL")
        ]
        if size > max(lengths, default=size):
            raise ValueError(f"Its data frame is damaged: it declares {size:,} rows, and no column is that long.")
        names, columns, unreadable = self.vector(attributes["names"]), {}, {}
        labels: dict[str, Any] = {}
        units, titles = {}, {}
        for j, (name, column) in enumerate(zip(names, map(_target, value.value), strict=True)):
            try:
                columns[j], own_labels = self.column(column, size)
                labels |= {name: own_labels} if own_labels else {}
                title = self.attributes(column).get("label", column)
                if _kind(title) == "STR" and title is not column:
                    titles[name] = next(iter(self.vector(title)), None)
                if "difftime" in self.classes(column) and "units" in self.attributes(column):
                    units[name] = self.vector(self.attributes(column)["units"])[0]
            except Unreadable as error:
                columns[j], unreadable[name] = np.full(size, None), str(error)
        frame = pd.DataFrame(columns, index=pd.RangeIndex(size)).set_axis(list(names), axis=1)
        frame.attrs = {VALUE_LABELS: labels, UNREADABLE: unreadable, UNITS: units, COLUMN_LABELS: titles}
        return frame

    def is_named_matrix(self, value: Any) -> bool:
        """Tell whether a parsed R object is a matrix whose columns have names."""
        if _kind(value) not in ("STR", "REAL", "INT", "LGL"):
            return False
        names = self.attributes(value).get("dimnames")
        return names is not None and len(names.value) == 2 and _kind(names.value[1]) == "STR"

    def matrix(self, value: Any) -> pd.DataFrame:
        """Return a parsed R matrix as a table. R makes all of it text if one column is, so numbers are turned back."""
        names, values = self.vector(_target(self.attributes(value)["dimnames"].value[1])), self.vector(value)
        size = len(values) // len(names)
        check_shape(size, len(names))
        columns = [pd.Series(values[j * size : (j + 1) * size]) for j in range(len(names))]
        for j, column in enumerate(columns if _kind(value) == "STR" else []):
            texts = [text.strip() for text in column.dropna().unique()]
            if all(NUMBER.fullmatch(text) and not ZERO_PADDED.fullmatch(text) for text in texts):
                columns[j] = pd.to_numeric(column.astype(object))
        return pd.concat(columns, axis=1).set_axis(list(names), axis=1)

    def column(self, column: Any, size: int) -> tuple[Any, dict[Any, str]]:
        """Return a column's values and their labels."""
        values, classes, attributes = self.vector(column), self.classes(column), self.attributes(column)
        if len(values) != size:
            raise Unreadable("holds a matrix of several columns, not one value for each row.")
        if "factor" in classes and "levels" in attributes:
            codes, levels = pd.factorize(self.vector(attributes["levels"]))  # a level that is NA becomes missing
            numbers = np.nan_to_num(self.numbers(column))
            if not np.isin(numbers, np.arange(len(codes) + 1)).all():
                raise Unreadable("is a damaged factor: it has codes without a level.")
            codes = np.append(codes, -1)[numbers.astype(int) - 1]
            return pd.Categorical.from_codes(codes, levels, ordered="ordered" in classes), {}
        if classes & {"Date", "POSIXct"}:
            return to_dates(self.numbers(column), "1970-01-01", 86_400.0 if "Date" in classes else 1.0), {}
        if "integer64" in classes:
            whole = np.ascontiguousarray(column.value).view(np.int64)  # the bits of an integer, stored as a double
            values = pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min)
        elif unknown := sorted(classes - _PLAIN):
            raise Unreadable(f"has the R class {few(unknown)}, which is not known here. Convert it in R first.")
        series = pd.Series(values, dtype="string" if _kind(column) == "STR" else None)
        if "na_values" in attributes:
            series = series.mask(series.isin(list(self.vector(attributes["na_values"]))))
        if "na_range" in attributes:
            series = series.mask(series.between(*self.numbers(attributes["na_range"])).fillna(False))
        labels = attributes.get("labels", attributes.get("value.labels"))  # haven's, or the foreign package's
        if labels is None or "names" not in self.attributes(labels):
            return series.array, {}
        codes = self.vector(labels) if series.dtype.kind == "O" else pd.to_numeric(pd.Series(self.vector(labels)))
        named = zip(codes, self.vector(self.attributes(labels)["names"]), strict=True)
        return series.array, {code: label for code, label in named if pd.notna(code) and label is not None}
