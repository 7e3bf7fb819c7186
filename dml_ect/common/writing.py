"""Writing a folder's files all together or not at all."""

import filecmp
import json
import os
import secrets
import shutil
import signal
import sys
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

_PREFIX, _JOURNAL = ".writing-", "journal"


@contextmanager
def _signals_deferred() -> Iterator[None]:
    """Hold back an interrupt or a termination until the block ends."""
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


def _claim(journal: IO[str]) -> None:
    """Mark a journal as in use while it is open, or raise OSError if it is. Windows does so for any open file."""
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(journal, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if isinstance(error, BlockingIOError):  # any other says that the file system has no locks
                raise


def _undo(staging: Path, names: Iterable[str]) -> None:
    """Put back as they were those of some files that have been replaced, added or removed."""
    for name in names:
        path, old = staging.parent / name, staging / "old" / name
        if ".." not in Path(name).parts and not Path(name).anchor and not (staging / "new" / name).exists():
            if not old.exists():
                path.unlink(missing_ok=True)
            elif not (path.exists() and filecmp.cmp(old, path, shallow=False)):
                os.replace(shutil.copy2(old, staging / "restored"), path)


def _recover(folder: Path) -> None:
    """Undo and remove whatever a writer that was killed has left."""
    for staging in (path for path in folder.glob(f"{_PREFIX}*") if path.is_dir() and not path.is_symlink()):
        with suppress(OSError, ValueError):  # it is still being written, or is not ours
            path = staging / _JOURNAL
            if path.exists():
                os.replace(path, path)  # Windows refuses that while it is open
                with path.open() as journal:
                    _claim(journal)
                    names = journal.read()
                    if names:
                        _undo(staging, json.loads(names))
            shutil.rmtree(staging)


class _Transaction:
    """Files are written under ``new``, and copies of those that they replace under ``old``.

    The journal names the files while they are being moved into place, and is otherwise empty.
    """

    def __init__(self, staging: Path, journal: IO[str]) -> None:
        self.folder, self.staging, self.journal, self.name = staging.parent, staging, journal, ""

    def _within(self, part: str, name: str) -> Path:
        """Return the path of the file `name` in a `part` of the staging folder, and create its parents."""
        self.name = name
        path = self.staging / part / name
        path.parent.mkdir(parents=True, exist_ok=True)
        return path

    def stage(self, name: str, content: bytes) -> None:
        """Write the `content` of the file of this `name` under ``new``, and flush it to the disk."""
        with open(self._within("new", name), "wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())

    def _record(self, text: str) -> None:
        """Replace the journal's contents with the `text`."""
        self.journal.truncate(0)
        self.journal.write(text)
        self.journal.flush()

    def copy(self, name: str) -> Path:
        """Copy the folder's file of this `name` under ``old``, and return the copy's path."""
        return Path(shutil.copy2(self.folder / name, self._within("old", name)))

    def commit(self, new: list[str], removed: list[str]) -> None:
        """Move the `new` files into place and delete the `removed` ones, or else undo what was done."""
        for name in (name for name in new + removed if (self.folder / name).exists()):
            self.copy(name)
        made = {parent for name in new if not (parent := (self.folder / name).parent).exists()}
        with _signals_deferred():
            self._record(json.dumps(new + removed))
            try:
                for name in new:
                    (self.folder / name).parent.mkdir(exist_ok=True)
                    os.replace(self._within("new", name), self.folder / name)
                for name in removed:
                    self.name = name
                    (self.folder / name).unlink()
            except BaseException:
                _undo(self.staging, new + removed)
                for parent in filter(Path.exists, made):
                    parent.rmdir()
                self._record("")
                raise
            self._record("")


@contextmanager
def _transaction(folder: Path) -> Iterator[_Transaction]:
    """Stage changes to a `folder`, which take effect together or not at all."""
    folder.mkdir(parents=True, exist_ok=True)
    _recover(folder)
    staging, writing = folder / f"{_PREFIX}{secrets.token_hex(4)}", None
    try:
        staging.mkdir()  # and not by tempfile, whose folders only their owner may read
        with (staging / _JOURNAL).open("a") as journal:
            _claim(journal)
            writing = _Transaction(staging, journal)
            yield writing
    except OSError as error:
        place = folder / writing.name if writing else folder
        hint = " If a program has it open, close it." if isinstance(error, PermissionError) and place.is_file() else ""
        raise OSError(f"Cannot write {place}: {error.strerror or error}.{hint}") from error
    finally:
        with suppress(OSError):  # a journal that is still filled is left for the next writer to undo
            if not (staging / _JOURNAL).exists() or not (staging / _JOURNAL).stat().st_size:
                shutil.rmtree(staging)


def _check_names(folder: Path, names: Iterable[str]) -> None:
    """Refuse `names` that cannot be written as files in the `folder`."""
    for name in names:
        if (folder / name).parent.is_file():
            raise OSError(f"Cannot write {folder / name}: {(folder / name).parent} is a file.")
        if (folder / name).is_dir():
            raise OSError(f"Cannot write {folder / name}: it is a folder.")


def check_folder(folder: Path, names: Iterable[str] = ()) -> None:
    """Refuse, before any work, a folder that cannot be written, or in which these files could not be replaced."""
    existing = next(path for path in (folder.resolve(), *folder.resolve().parents) if path.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise OSError(f"Cannot write to {folder}: {existing} is not a writable folder.")
    names = list(names)
    _check_names(folder, names)
    if not folder.is_dir():
        try:
            probe = existing / f"{_PREFIX}{secrets.token_hex(4)}"
            probe.mkdir()
        except OSError as error:
            raise OSError(f"Cannot write to {folder}: {existing} is not a writable folder.") from error
        with suppress(OSError):
            probe.rmdir()
        return
    with _transaction(folder) as writing:  # only trying shows that another program has locked a file
        parents = {(folder / name).parent for name in names}
        for parent in (parent for parent in parents if parent.is_dir() and not os.access(parent, os.W_OK)):
            raise OSError(f"{parent} is not a writable folder")
        for name in (name for name in names if (folder / name).is_file() and not (folder / name).is_symlink()):
            os.replace(writing.copy(name), folder / name)


def write_files(folder: Path, contents: Mapping[str, str | bytes], stale: Iterable[str] = ()) -> None:
    """Write every file, and remove any `stale` ones. If one of them fails, the folder is left as it was."""
    _check_names(folder, contents)
    with _transaction(folder) as writing:
        for name, content in contents.items():
            writing.stage(name, content.encode() if isinstance(content, str) else content)
        removed = [name for name in stale if name not in contents and (folder / name).is_file()]
        writing.commit(list(contents), removed)
