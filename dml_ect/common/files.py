"""Writing outputs whole or not at all."""

import json
import math
import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd


def check_folder(folder: Path) -> None:
    """Refuse, before any work, an output folder that cannot be written."""
    existing = next(path for path in (folder.resolve(), *folder.resolve().parents) if path.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise OSError(f"Cannot write to {folder}: {existing} is not a writable folder.")


@contextmanager
def _signals_deferred() -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    received: list[int] = []
    numbers = (signal.SIGINT, signal.SIGTERM)
    handlers = [signal.signal(number, lambda number, _: received.append(number)) for number in numbers]
    try:
        yield
    finally:
        for number, handler in zip(numbers, handlers, strict=True):
            signal.signal(number, handler)
        if received:
            signal.raise_signal(received[0])


def write_files(folder: Path, contents: Mapping[str, str | bytes], stale: Iterable[str] = ()) -> None:
    """Write every file in full to a staging folder, then rename them all into place, and remove any `stale` ones."""
    for name in contents:
        if (folder / name).parent.is_file():
            raise OSError(f"Cannot write {folder / name}: {(folder / name).parent} is a file.")
        if (folder / name).is_dir():
            raise OSError(f"Cannot write {folder / name}: it is a folder.")
    folder.mkdir(parents=True, exist_ok=True)
    staging, name = None, next(iter(contents), "")
    try:
        staging = Path(tempfile.mkdtemp(prefix=".writing-", dir=folder))
        for name, content in contents.items():
            for top in (staging, folder):
                (top / name).parent.mkdir(exist_ok=True)
            with open(staging / name, "wb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
        with _signals_deferred():
            for name in contents:
                os.replace(staging / name, folder / name)
            for name in (name for name in stale if name not in contents and (folder / name).is_file()):
                (folder / name).unlink()
    except OSError as error:
        raise OSError(f"Cannot write {folder / name}: {error.strerror or error}.") from error
    finally:
        if staging is not None:
            shutil.rmtree(staging, ignore_errors=True)


def plain(value: Any) -> Any:
    """Return a value in JSON's types. A number that is not finite becomes null."""
    if isinstance(value, pd.DataFrame):
        return plain(value.to_dict("records"))
    if isinstance(value, Mapping | pd.Series):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, str | int) else str(value)


def to_json(value: Any) -> str:
    return json.dumps(plain(value), indent=2, ensure_ascii=False, allow_nan=False) + "\n"


def to_csv(table: pd.DataFrame) -> str:
    """Return a table as CSV, with an apostrophe before any text that a spreadsheet would run as a formula."""

    def guard(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell

    text = {
        name: pd.Series(list(map(guard, column)), column.index, object)
        for name, column in table.items()
        if column.dtype.kind not in "biuf"
    }
    return table.assign(**text).rename(columns=guard).to_csv(index=False, lineterminator="\n")


def check_format(path: Path, stored: Any, newest: int) -> None:
    """Refuse a stored file whose format this release does not know."""
    version = stored.get("format_version") if isinstance(stored, dict) else None
    if not isinstance(version, int) or version < 1:
        raise ValueError(f"{path} was not written by dml-ect: it has no format_version.")
    if version > newest:
        raise ValueError(
            f"{path} has format version {version}, but this release reads up to {newest}. Upgrade dml-ect."
        )
