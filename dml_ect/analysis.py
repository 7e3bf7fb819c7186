"""A whole analysis: from settings and data to results.json, the grids and the report."""

import json
import platform
import secrets
import sys
from dataclasses import asdict
from importlib.metadata import PackageNotFoundError, version
from os import PathLike
from pathlib import Path
from typing import Any

import optuna
import pandas as pd

from ._files import check_format, plain, to_csv, to_json
from .config.analysis import Settings
from .crossfit import NUISANCES
from .data import DoubleMLECTData
from .diagnostics import Diagnostics
from .estimator import DoubleMLECT
from .notices import Notice
from .read.table import Ledger
from .report import render_report
from .sensitivity import Calibration, SensitivityGrid, TippingAnalysis
from .sensitivity.grid import check_memory, spanning
from .sensitivity.scale import supported_size
from .sensitivity.surface import GAMMAS

FORMAT_VERSION = 1
_PACKAGES = ("dml-ect", "doubleml", "scikit-learn", "lightgbm", "xgboost", "xgboost-cpu", "numpy", "scipy", "pandas")
_LEVELS = ("warning", "note", "info")


def load_results(path: str | PathLike[str]) -> dict[str, Any]:
    """Open a ``results.json`` from this or an earlier release.

    Parameters
    ----------
    path : path
        The file, or the folder that holds it.

    Returns
    -------
    dict
        The results, in the current format.
    """
    file = Path(path) / "results.json" if Path(path).is_dir() else Path(path)
    results: dict[str, Any] = json.loads(file.read_text(encoding="utf-8"))
    check_format(file, results, FORMAT_VERSION)
    return results


def _versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for package in _PACKAGES:
        try:
            found[package] = version(package)
        except PackageNotFoundError:
            continue
    return found


def _fit(settings: Settings, data: DoubleMLECTData, folder: Path) -> DoubleMLECT:
    learners = settings.learners
    model = DoubleMLECT(
        data,
        **learners.arguments(folder),
        **settings.cross_fitting.arguments(),
        nuisance_covariates=learners.covariates(),
        random_state=settings.seed,
    )
    grid = settings.sensitivity
    check_memory(grid.lengths, model.n_rep, data._patients, grid.n_boot * (grid.inference == "bootstrap"))
    if spaces := learners.search_spaces(folder):
        options = {"n_trials": learners.tuning.n_trials, "verbosity": optuna.logging.ERROR}
        options["show_progress_bar"] = sys.stderr.isatty()
        model.tune_ml_models(spaces, cv=learners.tuning.n_folds, optuna_settings=options)
    return model.fit(n_jobs_cv=settings.n_jobs)


def _grid(model: DoubleMLECT, settings: Settings, calibration: Calibration, names: tuple[str, ...]) -> SensitivityGrid:
    options = settings.sensitivity
    axes: dict[str, Any] = {
        name: getattr(options, name) or spanning(size, options.n_points, options.span)
        for name, size in zip(names, calibration.box, strict=False)
    }
    return model.sensitivity_grid(
        **axes,
        calibration=calibration,
        inference=options.inference,
        n_boot=options.n_boot,
        n_jobs=settings.n_jobs,
    )


def _grid_to_draw(model: DoubleMLECT, grid: SensitivityGrid, settings: Settings) -> SensitivityGrid:
    """Narrow a calibrated grid that is mostly unreliable, whose figures would show little but noise."""
    if grid.to_frame()["reliable"].mean() >= 0.5 or any(getattr(settings.sensitivity, name) for name in GAMMAS):
        return grid
    fit = model._result("the report").fit
    sizes = [min(values[-1], supported_size(fit, name)) if values[-1] else 0.0 for name, values in grid.axes.items()]
    if not any(sizes):
        return grid
    return model.sensitivity_grid(*(spanning(size, span=1.0) for size in sizes), calibration=grid.calibration)


def _grid_table(grid: SensitivityGrid, settings: Settings) -> pd.DataFrame:
    table = grid.to_frame(settings.level, settings.null_value)
    table[["band_lower", "band_upper"]] = grid.confint(True, settings.level).to_numpy()
    return table


def _effect(model: DoubleMLECT, settings: Settings, notices: list[Notice]) -> dict[str, Any]:
    effect = model._result("results").effect().to_frame(settings.level, settings.null_value).iloc[0].to_dict()
    effect["arm_means"] = model.arm_means(settings.level).to_dict("index")
    if model._has_ratios:
        try:
            effect["ratios"] = model.effect_ratios(settings.level).to_dict("index")
        except ValueError as error:
            notices.append(Notice("ratios", str(error)))
    return effect


def _sensitivity(grid: SensitivityGrid, tipping: TippingAnalysis) -> dict[str, Any]:
    return {
        "conclusion": tipping.conclusion,
        "tipping_points": tipping.to_frame(),
        "box_range": asdict(tipping.box),
        "grid": {"axes": grid.axes, "n_points": len(grid), "failed_draws": grid.n_failed},
    }


def _diagnostics(checks: Diagnostics) -> dict[str, Any]:
    named = {
        name: getattr(checks, name).to_dict("index") for name in ("overlap", "clipping", "weights", "nuisance_fit")
    }
    # Records leave out the index, which is what identifies the influential patients.
    return named | {"balance": checks.balance, "influential": checks.influential(5), "splits": checks.splits}


def _learners(model: DoubleMLECT) -> dict[str, Any]:
    plan = model._current_plan()
    return {
        name: {
            "model": nuisance.title,
            "learner": " ".join(repr(plan.learners[name]).split()),
            "tuned": (plan.params[name][0] or [{}])[0],
            "covariates": plan.covariates[name],
            "families": model._result("results").fit.families.get(name, {}),
        }
        for name, nuisance in NUISANCES.items()
    }


def run_analysis(
    settings: Settings, data: DoubleMLECTData, ledger: Ledger, folder: Path
) -> tuple[dict[str, Any], dict[str, str]]:
    """Return the results and the contents of the output files. `folder` is where the config lives."""
    if settings.seed is None:
        settings = settings.model_copy(update={"seed": secrets.randbelow(2**31)})
    for name in settings.sensitivity.benchmark:
        data._patients.covariate(name, "benchmark covariate")
    model = _fit(settings, data, folder)
    jump, checks = model.rescore("j2r"), model.diagnostics()
    calibration = model.calibrate(settings.sensitivity.benchmark, settings.sensitivity.multiple)
    grid, jump_grid = _grid(model, settings, calibration, GAMMAS), _grid(jump, settings, calibration, GAMMAS[:2])
    tipping, jump_tipping = (
        m.tipping_point(settings.null_value, settings.level, calibration=calibration) for m in (model, jump)
    )

    notices = [*ledger.notices, *model.notices, *checks.notices, *calibration.notices, *grid.notices]
    if data.counts.loc["trial", "dropped_out"]:  # otherwise jump to reference is the same analysis
        notices += jump.notices + jump_grid.notices
    effects = {"primary": _effect(model, settings, notices), "j2r": _effect(jump, settings, notices)}
    config = settings.model_dump()
    config["cross_fitting"]["n_rep"] = model.n_rep
    results = plain(
        {
            "format_version": FORMAT_VERSION,
            "conclusion": tipping.conclusion,
            **effects,
            "comparison": checks.comparison.to_dict("index"),
            "calibration": {
                **{name: getattr(calibration, name) for name in GAMMAS},
                "box": dict(zip(GAMMAS, calibration.box, strict=True)),
                "summary": calibration.summary.to_dict("index"),
                "covariates": calibration.table,
            },
            "sensitivity": {"tilting": _sensitivity(grid, tipping), "j2r": _sensitivity(jump_grid, jump_tipping)},
            "notices": [asdict(n) for n in sorted(dict.fromkeys(notices), key=lambda n: _LEVELS.index(n.level))],
            "diagnostics": _diagnostics(checks),
            "data": {
                "outcome": data.y_col,
                "bounds": data.bounds,
                "counts": data.counts.to_dict("index"),
                "flow": ledger.flow,
                "files": ledger.files,
            },
            "learners": _learners(model),
            "config": config,
            "seed": settings.seed,
            "versions": _versions(),
        }
    )
    shown = _grid_to_draw(model, grid, settings)
    return results, {
        "grid.csv": to_csv(_grid_table(grid, settings)),
        "grid_j2r.csv": to_csv(_grid_table(jump_grid, settings)),
        "report.html": render_report(results, checks, shown, shown is not grid),
        "results.json": to_json(results),
    }
