"""The patients' rows as they were analysed, and a script with which R reproduces the weighted figures from them."""

from dataclasses import dataclass
from importlib.resources import files

import numpy as np
import pandas as pd

from ..cohort.record import Cohort
from ..common.files import to_csv
from ..estimation.scores.scored import Scored
from .run import Run

_OWN = ("id", "outcome", "group", "registry", "site", "cluster", "value", "entry", "time", "event", "baseline_weight")


@dataclass(frozen=True)
class AnalysisSet:
    """Its `table` has a row for each patient and outcome. docs/r.md describes the columns."""

    table: pd.DataFrame

    def files(self) -> dict[str, str]:
        """Return the text of ``analysis.csv`` and of ``analysis.R``, by their names."""
        script = files(__package__).joinpath("analysis.R").read_text("utf-8")
        return {"analysis.csv": to_csv(self.table), "analysis.R": script}


def _rows(name: str, data: Cohort, scored: Scored) -> pd.DataFrame:
    """Return the rows of the outcome with this `name`. A published study has rows only if its times are known."""
    patients, count = scored.fit.patients, len(data.table)
    groups, units, survival = patients.groups, patients.units, patients.outcome.survival
    table = pd.DataFrame({"outcome": name, "group": np.select(list(groups.values()), list(groups), "")})
    table.insert(0, "id", [*data.labels, *(f"published {number + 1}" for number in range(len(table) - count))])
    if groups.registries:
        table["registry"] = np.select(list(groups.registries.values()), list(groups.registries), "")
    if units.sites is not None:
        table["site"] = pd.array(units.sites + 1)
    table["cluster"] = 1 + (np.arange(len(table)) if units.clusters is None else units.clusters)
    if survival is None:
        table["value"] = patients.outcome.y
    else:
        whole = survival.whole
        table = table.assign(entry=np.maximum(whole.start, 0.0), time=whole.time, event=pd.array(whole.cause))
    table["baseline_weight"] = scored.beyond_noise.baseline_weights.mean(axis=0)
    covariates = data.table[data.patients.covariates.measured].reset_index(drop=True)
    table = table.join(covariates.rename(columns={name: f"{name} (covariate)" for name in _OWN}))
    return table[:count] if survival is None else table


def analysis_set_of(run: Run) -> AnalysisSet:
    """Return the rows of a `run`'s primary outcome, and then those of each further one."""
    name = run.data.patients.names.outcome or run.data.outcome
    tables = [_rows(f"{name} (primary)" if name in run.request.outcomes else name, run.data, run.primary)]
    tables += [_rows(each.name, each.data, each.scored) for each in run.outcomes]
    table = pd.concat(tables, ignore_index=True)
    return AnalysisSet(table[[*(name for name in _OWN if name in table), *table.columns.difference(_OWN, sort=False)]])
