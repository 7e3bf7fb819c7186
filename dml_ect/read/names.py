"""The names that the files give to the treatments and the outcome."""

from collections.abc import Mapping, Sequence
from typing import Any

from ..data.names import parameter_name, treatment_columns, treatment_name
from .rows import Chosen
from .units import unit_of_outcome


def _treatment(chosen: Chosen, arm: str, wanted: Any) -> str | None:
    for table in filter(None, (chosen.subjects, chosen.records)):
        rows = table.where(arm, wanted) if wanted is not None and table.has(arm) else slice(None)
        if wanted is None or table.has(arm):
            for name in filter(table.is_readable, treatment_columns(table.frame, arm)):
                if found := treatment_name(table.column(name)[rows], table.labels_of(name)):
                    return found
    return None


def found_names(sources: Sequence[Chosen], arm: str, values: Mapping[str, Any], outcome: str) -> dict[str, str | None]:
    """With one source the table keeps its arm column, which then names the treatments."""
    trial, records = sources[0], sources[0].records
    found = {"outcome": parameter_name(records.frame[records.find(bool)], records.name_in_file(outcome))}
    found["unit"] = None if trial.source.status else unit_of_outcome(trial, outcome)
    if len(sources) > 1:
        found |= {"trial": _treatment(trial, arm, values["trial_value"]), "control": _treatment(sources[1], arm, None)}
        if values["concurrent_value"] is not None:
            found["concurrent"] = _treatment(trial, arm, values["concurrent_value"])
    return found
