"""The findings that a data file would raise under a starter config, as entries of ``accept`` to be filled in."""

from pathlib import Path
from typing import Any

import numpy as np
import yaml

from ..common.labels import FROM_FILE, VALUE_LABELS
from ..common.notices import Finding, Notice
from ..common.yaml_text import Loader, one_line
from ..ingest.findings import FINDINGS, open_findings
from ..ingest.values.covariates import encode
from .data import DataConfig
from .guesses import DataFile

_MOST_COLUMNS = 200


def _as_configured(data_lines: list[str], covariates: list[str], folder: Path) -> list[Notice]:
    """Return the findings from reading the data blind, by the starter's lines with all the `covariates`.

    It is a ValueError if those lines cannot be used.
    """
    given: dict[str, Any] = yaml.load("\n".join(data_lines), Loader)
    config = DataConfig.model_validate(
        {key: value for key, value in given.items() if value is not None} | {"covariates": covariates}
    )
    config.covariates = [name for name in covariates if name != config.cluster]
    return config.load(lambda path: folder / path, blind=True, stops=False).ledger.notices


def _column_by_column(file: DataFile, names: list[str]) -> list[Notice]:
    """Return the findings about each column in `names` as a covariate, with a `file`'s patients as one group."""
    frame = file.frame.drop_duplicates(file.guess["id"]) if file.long else file.frame.copy(deep=False)
    frame.attrs = {VALUE_LABELS: file.labels, FROM_FILE: True}
    notices: list[Notice] = []
    for name in names:
        try:
            encode(frame, name, False, {"control": np.ones(len(frame), dtype=bool)}, notices)
        except ValueError:  # the check will say so, if this column is chosen
            continue
    return notices


def _findings(files: list[DataFile], data_lines: list[str], folder: Path) -> list[Finding]:
    """Return the findings that the starter config would meet if all its offered covariates were chosen."""
    main, offered = files[-1], {}
    for file in files:
        taken = [main.outcome, *file.guess.values(), *file.groups.values()]
        offered[file] = [name for name in file.frame if name not in taken and not file.why_unfit(name)][:_MOST_COLUMNS]
    covariates = list(dict.fromkeys(name for names in offered.values() for name in names))
    try:
        return open_findings(_as_configured(data_lines, covariates, folder))
    except ValueError:  # some key is still blank, or some column is no covariate
        return open_findings(notice for file, names in offered.items() for notice in _column_by_column(file, names))


def accept_lines(files: list[DataFile], data_lines: list[str], folder: Path) -> list[str]:
    """Return the key ``accept``, with an entry for each finding. The main file is the last of the `files`.

    `data_lines` are the starter's keys under ``data``, and `folder` is where it lives.
    """
    columns: dict[str, list[str | None]] = {}
    for finding in _findings(files, data_lines, folder):
        columns.setdefault(finding.code, []).append(finding.column)
    if not columns:
        return ["accept: {}  # CODE: reason, to go on past a finding that dml-ect check lists"]
    lines = ["accept:  # these would stop the analysis. Mend the data, or if they are right say why, for the report"]
    for code, names in columns.items():
        reasons = "" if None in names else dict.fromkeys(names, "")
        lines.append(f"  {one_line({code: reasons})[1:-1]}  # {FINDINGS[code]}")
    return lines
