"""Replicates on disk: saved as they arrive, and never mixed with another study's."""

import hashlib
import json
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import fields, is_dataclass
from importlib.metadata import version
from itertools import product
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ..common.files import check_format, plain, to_json
from ..common.writing import write_files
from ..estimation.scores import Score
from .study import Study

FORMAT_VERSION = 1
ESTIMATOR = 12  # raised whenever a change to the learners or the scores can move a result; 1 where a header has none
HEADER, REPLICATES = "study.json", "replicates.jsonl"
_TRIES = 10
_BEFORE_THEY_WERE_SETTINGS: dict[str, Any] = {
    "assumed_deltas": [[0.0] * 3],
    "weights": ["optimal"],
    "inference": "influence",
}

T = TypeVar("T")


def _describe(value: object) -> Any:
    """Return settings as data. An estimator is its class and the parameters that differ from its defaults."""
    if isinstance(value, Mapping):
        return {key: _describe(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_describe(item) for item in value]
    if hasattr(value, "get_params"):
        defaults = _defaults(type(value))
        params = {k: _describe(v) for k, v in value.get_params(deep=False).items() if repr(v) != defaults.get(k)}
        return {"class": type(value).__name__, "params": params}
    if isinstance(value, Score):
        return {"class": type(value).__name__, "params": _describe(vars(value))}
    if is_dataclass(value):
        return {field.name: _describe(getattr(value, field.name)) for field in fields(value) if field.compare}
    described = getattr(value, "__qualname__", None) or plain(value)
    return type(value).__name__ if " at 0x" in str(described) else described


def _defaults(cls: type) -> dict[str, str]:
    """Return a learner's default parameters as text, or none if it cannot be built without arguments."""
    try:
        return {name: repr(value) for name, value in cls().get_params(deep=False).items()}
    except TypeError:
        return {}


def first_that_works(draw: Callable[[int], T]) -> T:
    """Return the first of a design's draws that does not fail. A design that fails now and then can be studied."""
    for number in range(_TRIES - 1):
        with suppress(Exception):
            return draw(number)
    return draw(_TRIES - 1)


def _digest(study: Study, design: str, sizes: list[int], true_gammas: list[Any]) -> str:
    """Return a digest of the data that a `design` makes. A design is code, so that is how it is known."""
    cells, digest = {(cell.n_obs, cell.gammas): cell for cell in study.cells if cell.design == design}, hashlib.sha256()
    for size, stated in product(sizes, true_gammas):
        made, gammas = study.designs[design], cells[size, tuple(stated)].per_unit(stated)  # type: ignore[index]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            frame = first_that_works(lambda seed: made.sample(size, gammas, np.random.default_rng(seed)))  # noqa: B023
        numbers = frame.select_dtypes("number").to_numpy(float)
        summary = [made.effect(gammas), *np.nansum(numbers, axis=0), *np.nansum(numbers**2, axis=0)]
        digest.update(" ".join(f"{value:.5g}" for value in np.round(summary, 8) + 0.0).encode())
    return digest.hexdigest()[:16]


def _settings(study: Study) -> dict[str, object]:
    """Return a description of each of a `study`'s settings but its designs, as its header stores them."""
    names = ["n_obs", "true_gammas", "assumed_gammas", "learners", "covariates", "estimators", "n_boot"]
    names += ["gamma_per_sd", "level", "seed", "weights", "assumed_deltas", "inference"]
    return {name: _describe(getattr(study, name)) for name in names}


def identity(study: Study) -> dict[str, object]:
    """Return all that decides a replicate's result. The number of replicates does not."""
    digests = {name: _digest(study, name, list(study.n_obs), list(study.true_gammas)) for name in study.designs}
    return {"designs": digests} | _settings(study)


def _entries(setting: object) -> list[object]:
    """Return the entries of a setting. A name in a list is the same as one that a dict gives to itself."""
    if isinstance(setting, dict):
        return [name if name == value else {name: value} for name, value in setting.items()]
    return setting if isinstance(setting, list) else [setting]


def _lost_settings(saved: dict[str, Any], study: Study) -> list[str]:
    """Return the settings of which a study has changed or dropped an entry. It may have added any."""
    saved, wanted = _BEFORE_THEY_WERE_SETTINGS | saved, _settings(study)
    lost = [
        name
        for name, now in wanted.items()
        if any(each not in _entries(now) for each in _entries(saved.get(name, now)))
    ]
    if {"n_obs", "true_gammas", "gamma_per_sd"} & set(lost):
        return lost
    cells = saved["n_obs"], saved["true_gammas"]
    same = (name in study.designs and _digest(study, name, *cells) == then for name, then in saved["designs"].items())
    return lost if all(same) else ["designs", *lost]


def read_header(folder: Path) -> dict[str, Any]:
    """Return the header of the saved study in a `folder`, after checking its format version."""
    header: dict[str, Any] = json.loads((folder / HEADER).read_text(encoding="utf-8"))
    check_format(folder / HEADER, header, FORMAT_VERSION)
    return header


def read_records(folder: Path) -> list[dict[str, Any]]:
    """Return each data set's latest record. A line that a kill cut short is skipped, and will be run again."""
    path = folder / REPLICATES
    records = {}
    for line in path.read_bytes().splitlines() if path.exists() else []:
        try:
            record = json.loads(line)
            records[record["cell"], record["replicate"]] = record
        except (ValueError, KeyError, TypeError):
            continue
    return list(records.values())


def open_store(folder: Path, study: Study) -> list[dict[str, Any]]:
    """Start or resume a study in `folder`, and return the replicates that it already holds."""
    if not (folder / HEADER).exists():
        if (folder / REPLICATES).exists():
            raise ValueError(f"{folder} holds replicates but no {HEADER} to say of what. Choose another folder.")
        _write_header(folder, identity(study))
        return []
    changed = _lost_settings(read_header(folder)["study"], study)
    if changed:
        raise ValueError(
            f"{folder} holds a study with other settings ({', '.join(changed)}). A study can gain entries, but not "
            "change or lose any. Choose another folder, or delete it."
        )
    return read_records(folder)


def _write_header(folder: Path, study: Mapping[str, object]) -> None:
    """Write into a `folder` the file that describes its `study`, with the versions that ran it."""
    header = {"format_version": FORMAT_VERSION, "dml_ect_version": version("dml-ect"), "estimator": ESTIMATOR}
    write_files(folder, {HEADER: to_json(header | {"study": study})})


def _same(saved: dict[str, Any], again: dict[str, Any]) -> bool:
    """Tell whether two records of one data set hold the same estimates, to rounding."""
    then, now = (
        np.array([[row.get(key) for key in ("coef", "se", "lower", "upper")] for row in record["results"]], dtype=float)
        for record in (saved, again)
    )
    size = np.nan_to_num(np.abs(then)).max(axis=1, keepdims=True)
    return then.shape == now.shape and bool(np.isclose(then, now, rtol=0, atol=1e-6 * size, equal_nan=True).all())


def prepare_to_add(folder: Path, study: Study, rerun: Callable[[dict[str, Any]], dict[str, Any]]) -> None:
    """Refuse to add to replicates that this estimator does not reproduce.

    One saved replicate of each setting is run again, which notices an edited learner or a changed library. If the
    estimator's own code has changed since, they all are.
    """
    header, records = read_header(folder), read_records(folder)
    changed = header.get("estimator", 1) != ESTIMATOR
    for record in records if changed else {record["cell"]: record for record in records}.values():
        if not _same(record, rerun(record)):
            raise ValueError(
                f"{folder} holds replicates from another estimator, begun with dml-ect {header['dml_ect_version']}: "
                f"replicate {record['replicate']} now gives another result. They are kept, and load_study opens them. "
                "Choose another folder for new ones."
            )
    wanted = identity(study)
    if wanted != header["study"] or changed:
        _write_header(folder, wanted)
    path = folder / REPLICATES
    if path.exists() and path.read_bytes()[-1:] not in (b"", b"\n"):
        with open(path, "ab") as file:
            file.write(b"\n")


def append(folder: Path, record: Mapping[str, object]) -> None:
    """Add one replicate's `record` to the saved study in a `folder`."""
    with open(folder / REPLICATES, "ab") as file:
        file.write(json.dumps(record).encode() + b"\n")
