"""Recording what was read of each source, for a further outcome and for the plan to be compared with."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..cohort.record import Reading
from ..common.checks import Array, as_list
from .digests import digest, file_digests, row_digests, value_hashes
from .eligibility import Verdicts
from .reduce import Reduced
from .rows import Chosen

_TRIAL = "The trial"


def reading_of(chosen: Chosen, part: Reduced, verdicts: Sequence[Verdicts]) -> Reading:
    """Return what a source's patients, before any rule of eligibility leaves them out, have for one outcome."""
    source = chosen.source

    def hashes(name: Any) -> Array:
        return value_hashes(part.frame[name], part.labels.get(name, {}))

    outcome = hashes(source.outcome)
    if source.status is not None:
        outcome = outcome ^ (hashes(source.status.name) >> np.uint64(1))
    met = pd.DataFrame({each.rule.label: each.values for each in verdicts}, chosen.patient_keys)
    covariates = pd.DataFrame({str(name): hashes(name) for name in source.covariates}, chosen.patient_keys)
    return Reading(chosen.records.name, met, pd.Series(outcome, chosen.patient_keys), covariates, source.base)


def _baseline_digests(
    chosen: Chosen, part: Reduced, verdicts: Sequence[Verdicts], groups: Mapping[str, Array], blinded: bool
) -> dict[str, str]:
    """Return digests of the trial's own patients' baseline, and unless it is `blinded` of their outcome."""
    source, concurrent = chosen.source, groups.get("concurrent", np.zeros(len(part.frame), dtype=bool))
    own = groups["trial"] | concurrent
    names = [*source.covariates, *as_list(source.cluster), *as_list(source.entry), *as_list(source.origin)]
    names += [] if blinded else [source.outcome]
    columns = {each.rule.column: each.column for each in verdicts if each.column is not None}
    columns |= {name: part.frame[name] for name in names if name in part.frame}
    columns |= {"who is in each arm": pd.Series(concurrent)}
    columns |= {} if source.id is None else {source.id: chosen.patient_keys.to_series()}
    return {f"{_TRIAL}: {name}": digest(column[own], part.labels.get(name, {})) for name, column in columns.items()}


def source_digests(
    chosen: Chosen,
    part: Reduced,
    verdicts: Sequence[Verdicts],
    groups: Mapping[str, Array],
    trial_files: Sequence[Mapping[str, object]],
    blinded: bool,
) -> dict[str, str]:
    """Return the digests of one source. A file of controls alone has one, and a file of the trial one a column.

    A `blinded` reading uses none of the trial's outcomes.
    """
    whose, digests = chosen.source.name or "The external controls", dict[str, str]()
    if groups["trial"].any():
        digests |= _baseline_digests(chosen, part, verdicts, groups, blinded)
    shared = {file["sha256"] for file in trial_files}
    if groups["control"].any() and any(file["sha256"] in shared for file in chosen.files):
        digests |= row_digests(whose, chosen, groups["control"])
    return digests | file_digests([file for file in chosen.files if file["sha256"] not in shared], chosen.source.name)
