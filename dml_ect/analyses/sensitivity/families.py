"""The grid and the tipping points of each family of scores that a report covers."""

from dataclasses import asdict, dataclass, replace

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from ...cohort import Cohort
from ...common.checks import Array
from ...common.files import to_csv
from ...estimation.endpoints.base import Endpoint
from ...estimation.scores import DeltaScore, J2RScore, Parameter, TiltingScore
from ...estimation.scores.built_in import PartedScore, is_parted
from ...estimation.scores.departures import SHIFTS
from ...estimation.scores.family import Family, family_of, named_parameters
from ...estimation.scores.published import DELTA_S, OF_THE_CONTROLS, PublishedDelta
from ...estimation.scores.scored import Scored
from ..borrowing.drift import with_drift
from ..run import Request, Run
from . import SensitivityGrid, TippingAnalysis
from .box import box_of
from .grid import check_axes, spanning
from .scale import supported_size
from .tipping import tipping_points
from .tipping_results import where_significance_changes
from .wording import NO_TILT_TIPS, beyond_tilts

DELTA_STEPS = range(-3, 4)


@dataclass(frozen=True)
class Sensitivity:
    """One family's `grid` and `tipping` points.

    `shown` is the grid, or the part of it that is reliable enough to draw. The delta adjustment also has a `table`,
    with as much of its grid as a page holds.
    """

    grid: SensitivityGrid
    tipping: TippingAnalysis
    shown: SensitivityGrid
    table: pd.DataFrame | None = None

    def stored(self) -> dict[str, object]:
        """Return this family's entry in results.json."""
        entry: dict[str, object] = {
            "conclusion": self.tipping.conclusion,
            "tipping_points": self.tipping.to_frame(),
            "toward_significance": list(map(vars, self.tipping.toward_significance)),
            "box_range": asdict(self.tipping.box),
            "grid": {"axes": self.grid.axes, "n_points": len(self.grid), "failed_draws": self.grid.n_failed},
        }
        return entry if self.table is None else entry | {"table": self.table}


def _delta_table(grid: SensitivityGrid, level: float, null: float) -> pd.DataFrame:
    """Return a delta `grid` at its ``delta_s`` nearest zero, with as many of the other shifts as a page holds."""
    table = grid.to_frame(level, null).drop_duplicates(list(grid.axes))
    if "delta_r0" in table:
        table = table[table["delta_s"] == table["delta_s"].iloc[table["delta_s"].abs().argmin()]]
    for name, most in (("delta_r0" if "delta_r0" in table else "delta_s", 7), ("delta_r1", 15)):
        values = np.unique(table[name])
        table = table[table[name].isin(values[np.linspace(0, len(values) - 1, most).round().astype(int)])]
    return table


def _round_deltas(parameter: Parameter, size: float, tipping: TippingAnalysis) -> Array:
    """Return round shifts of the dropouts that reach past both the benchmark and the tipping point."""
    reach = max(size, 1.1 * abs(where_significance_changes(tipping, parameter.name)))
    if parameter is SHIFTS[0] or reach == 0:
        return np.zeros(1)
    step = MaxNLocator(3, steps=[1, 2, 2.5, 5, 10]).tick_values(0, reach)[1]
    return np.array([float(f"{step * count:.3g}") for count in DELTA_STEPS])


def _sensitivity(run: Run, family: Family) -> Sensitivity:
    """Return a `family`'s tipping points, and its grid over the stated values or else about the calibrated ones."""
    fit, calibration, request, is_tilting = run.fit, run.calibration, run.request, family == run.family
    tipping = (
        run.tipping
        if is_tilting
        else tipping_points(fit, family, calibration, request.level, request.null, run.benchmarks)
    )
    if type(family.score) is TiltingScore and not is_tilting:
        tipping = with_drift(tipping, fit, family, request.level, request.null)
    stated = {name: request.axes[name] for name in family.names if name in request.axes}
    is_delta, sizes = type(family.score) in (DeltaScore, PublishedDelta), box_of(fit, family, calibration)
    axes = {
        each.name: _round_deltas(each, size, tipping)
        if is_delta or each is DELTA_S
        else spanning(each, size, request.n_points, request.span)
        for each, size in zip(family.parameters, sizes, strict=True)
    }
    options = request.inference, request.n_boot, request.n_jobs, run.seed
    grid = shown = SensitivityGrid(fit, family, check_axes(family, axes | stated), calibration, *options)
    if type(family.score) is TiltingScore and not stated and grid.to_frame()["reliable"].mean() < 0.5:
        # The figures of a calibrated grid that is mostly unreliable would show little but noise.
        reliable = [min(values[-1], supported_size(fit, name)) if values[-1] else 0.0 for name, values in axes.items()]
        if any(reliable):
            narrow = [spanning(each, size, span=1.0) for each, size in zip(family.parameters, reliable, strict=True)]
            shown = SensitivityGrid(fit, family, narrow, calibration, "influence", *options[1:])
    return Sensitivity(grid, tipping, shown)


def _families(chosen: Scored, primary: Scored) -> dict[str, Family]:
    """Return the families that a report covers: the built-in ones, and that of the score `chosen` for the model."""
    patients = chosen.fit.patients
    built_in: list[PartedScore] = [TiltingScore(), J2RScore(), DeltaScore()]
    if not patients.groups.controls.has_reference:
        built_in.remove(J2RScore())
    families = {score.key: family_of(score, patients.groups) for score in built_in}
    differs = not is_parted(chosen.score) or chosen.weight != primary.weight
    if differs and named_parameters(chosen.score):
        families["own"] = family_of(chosen.score, patients.groups)
    return families


def check_departures(data: Cohort, request: Request) -> None:
    """Refuse stated values that only the controls' rows could serve."""
    for name in OF_THE_CONTROLS:
        if any(request.axes.get(name, ())):
            data.patients.groups.controls.need_rows(name)


def sensitivity_of(run: Run) -> dict[str, Sensitivity]:
    """Return the sensitivity analysis of each family that a report covers."""
    analyses = {name: _sensitivity(run, family) for name, family in _families(run.chosen, run.primary).items()}
    delta = analyses["delta"]
    analyses["delta"] = replace(delta, table=_delta_table(delta.grid, run.request.level, run.request.null))
    repeats = ["delta"] if run.fit.patients.tallies["trial"].dropped_out else ["delta", "j2r"]  # of others' notices
    run.notices.extend(notice for name, each in analyses.items() if name not in repeats for notice in each.grid.notices)
    return analyses


def with_delta(conclusion: str, analyses: dict[str, Sensitivity], endpoint: Endpoint, width: float) -> str:
    """Return a `conclusion` from the tilts, with what the delta adjustment adds if no tilt changes the result.

    `width` is that of the estimate's interval, which sets the decimals.
    """
    added = beyond_tilts(analyses["tilting"].tipping, analyses["delta"].tipping, endpoint, width)
    return conclusion.replace(NO_TILT_TIPS, NO_TILT_TIPS + added)


def grid_files(analyses: dict[str, Sensitivity], request: Request) -> dict[str, str]:
    """Return each grid as a file. That of the deltas is a table in the report, and a file only if it was stated."""
    files = {}
    for name, each in analyses.items():
        if name != "delta" or any(axis.startswith("delta_") for axis in request.axes):
            table = each.grid.to_frame(request.level, request.null)
            table[["band_lower", "band_upper"]] = each.grid.confint(True, request.level).to_numpy()
            files["grid.csv" if name == "tilting" else f"grid_{name}.csv"] = to_csv(table)
    return files
