"""The settings and the files, as a report and a plan show them."""

from collections.abc import Collection, Iterator, Sequence
from pathlib import PureWindowsPath
from typing import Any

from ...common.labels import normalise_name
from ...common.yaml_text import to_yaml
from ..document import Block, Paragraph
from ..tables import Row

_MEANT_IF_EMPTY = ("covariates", "carried_forward", "filter", "shift_imputed")
_IN_PLACE_OF_TRIALS = ("ignorable", "composite", "competing_values")


def _shareable(config: Any, id_col: str | None = None, of_controls: bool = False) -> Any:
    """Return a config without unset keys, folders, or lists of patient identifiers.

    `id_col` is the identifier's column, and `of_controls` says that this part describes controls.
    """
    if isinstance(config, list):
        return [_shareable(each, id_col, of_controls) for each in config]
    if not isinstance(config, dict):
        return config
    if id_col and normalise_name(config.get("column")) == normalise_name(id_col):  # a rule that lists patients
        config = config | {key: "(withheld)" for key in ("values", "except") if config.get(key) is not None}
    id_col = config.get("id") or id_col
    shown: dict[str, Any] = {}
    meant_if_empty = _MEANT_IF_EMPTY + _IN_PLACE_OF_TRIALS if of_controls else _MEANT_IF_EMPTY
    for key, value in config.items():
        if key == "filter" and value:
            shown[key] = {
                name: "(withheld)" if normalise_name(name) == normalise_name(id_col) else wanted
                for name, wanted in value.items()
            }
        elif key in ("path", "plan") and value:
            shown[key] = PureWindowsPath(value).name
        elif key in ("params", "subgroups", "recode", "accept") and value:
            shown[key] = value
        elif key in ("outcomes", "negative_controls") and value:  # a null there unsets a key of the primary outcome
            ids = config.get("data", {}).get("id")
            shown[key] = {
                name: {k: None for k in each if each[k] is None} | _shareable(each, ids) for name, each in value.items()
            }
        else:
            kept = _shareable(value, id_col, key == "controls")
            if kept not in (None, [], {}) or (value is not None and key in meant_if_empty):
                shown[key] = kept
    return shown


def settings_blocks(config: dict[str, Any], analyses: Collection[str], files: Sequence[Row]) -> Iterator[Block]:
    """Yield the files' digests and the config, without the settings of `analyses` that are not run."""
    needs = {"borrowing": "borrowing", "missing_covariates": "missing_covariates", "multiplicity": "outcomes"}
    config = {key: value for key, value in config.items() if key not in needs or needs[key] in analyses}
    data = config.get("data")
    if data:
        unused = {} if "borrowing" in analyses else {"randomised": None}
        config["data"] = data | {"unadjusted": data["unadjusted"] or None} | unused
    yield Paragraph("The data files have these rows and SHA-256 digests:")
    yield Paragraph(
        "\n".join(f"{each['name']}, {each['rows']:,} rows\n  {each['sha256']}" for each in files), style="code"
    )
    yield Paragraph("The settings are:")
    yield Paragraph(to_yaml(_shareable(config)).strip(), style="code")
