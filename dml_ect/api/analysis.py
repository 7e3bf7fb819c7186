"""A whole analysis, from a config to its report."""

import secrets
import sys
from collections.abc import Callable, Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from ..analyses import Results
from ..analyses.catalogue import ANALYSES, planned_analyses, run_analyses
from ..analyses.outcomes.other_outcome import OtherOutcome
from ..analyses.planning.departures import load_plan
from ..analyses.run import Run
from ..analyses.sensitivity.grid import check_memory
from ..cohort import Cohort
from ..common.checks import as_list
from ..common.labels import normalise_name
from ..common.notices import announce
from ..common.runtime import stages
from ..config.analysis import AnalysisConfig, Settings
from ..config.files import Locate
from ..config.loading import load_config
from ..config.outcomes import OWN_KEYS, load_other, other_data
from ..estimation.crossfit.filling import Filling
from ..ingest.other_outcomes import covariate_as_outcome
from ..report import check_not_written, check_report_folder, write_report
from .data import DoubleMLECTData
from .model import DoubleMLECT
from .tuning import tuned


def unfitted_model(settings: Settings, data: DoubleMLECTData, folder: Path, split: bool = True) -> DoubleMLECT:
    """Return the model that a config describes. Refuse now a grid that would not fit in memory.

    Its folds are drawn only if it is to be `split`.
    """
    model = DoubleMLECT(data, **settings.arguments(settings.learners, folder), draw_sample_splitting=split)
    grid, filling = settings.sensitivity, Filling.of(data.patients, model.state.plan, model.n_folds, model.n_rep)
    for lengths in grid.lengths:
        check_memory(lengths, 2, filling.n_repetitions, data.patients, grid.n_boot * (grid.inference == "bootstrap"))
    return model


def _fit(settings: Settings, data: DoubleMLECTData, folder: Path) -> DoubleMLECT:
    """Return the model that the `settings` describe, tuned if they ask for it, and fitted to the `data`."""
    model = unfitted_model(settings, data, folder)
    return tuned(model, settings.learners.search(folder), sys.stderr.isatty()).fit(n_jobs_cv=settings.n_jobs)


def other_cohort(
    settings: AnalysisConfig, section: str, name: str, primary: Cohort, locate: Locate, **options: Any
) -> Cohort:
    """Return the cohort of an entry under ``outcomes`` or ``negative_controls``.

    The `options` are those of `DataConfig.load`. The entry has this `name` in that `section` of the config.
    """
    covariate = covariate_entry(settings, section, name, primary)
    if covariate:
        cohort = covariate_as_outcome(primary, covariate)
        return replace(cohort, patients=replace(cohort.patients, names=replace(cohort.patients.names, outcome=name)))
    try:
        entry = getattr(settings, section)[name]
        config = other_data(settings.data, name, entry, section)
        return load_other(config, entry, primary, locate, seed=settings.seed, **options)
    except ValueError as error:
        raise ValueError(f"For {name}: {error}") from error


def covariate_entry(settings: Settings, section: str, name: str, primary: Cohort) -> str | None:
    """Return the covariate that a negative control is, if it is nothing else.

    The entry has this `name` in that `section` of the config.
    """
    entry = getattr(settings, section)[name]
    known = {normalise_name(each): each for each in primary.patients.covariates.measured}
    plain = section == "negative_controls" and set(entry) - set(OWN_KEYS[section]) == {"outcome"}
    return known.get(normalise_name(entry["outcome"])) if plain else None


def _at_horizons(settings: AnalysisConfig, primary: Cohort, locate: Locate) -> dict[str | None, list[Cohort]]:
    """Return the cohorts of each time to event up to its further horizons. The primary outcome's are under None."""
    entries: dict[str | None, dict[str, Any]] = {None: {"horizons": settings.horizons}}
    entries.update(settings.outcomes.items())
    cohorts: dict[str | None, list[Cohort]] = {}
    for name, entry in entries.items():
        for horizon in dict.fromkeys(as_list(entry.get("horizons"))):
            config = settings.data if name is None else other_data(settings.data, name, entry, "outcomes")
            try:
                if horizon != config.horizon:
                    at_horizon = config.model_copy(update={"horizon": horizon})
                    cohorts.setdefault(name, []).append(
                        load_other(at_horizon, entry, primary, locate, seed=settings.seed)
                    )
            except ValueError as error:
                raise ValueError(f"For the horizon {horizon:g}{f' of {name}' if name else ''}: {error}") from error
    return cohorts


def _horizons(settings: Settings, cohorts: list[Cohort], model: DoubleMLECT) -> list[OtherOutcome]:
    """Return the fit of each of the `cohorts` of further horizons, on the folds of the primary `model`."""
    return [model.of_outcome("A further horizon", each, settings.n_jobs)[1] for each in cohorts]


def _others(
    settings: Settings,
    section: str,
    cohorts: dict[str, Cohort],
    model: DoubleMLECT,
    folder: Path,
    at_horizons: Mapping[str | None, list[Cohort]],
) -> list[OtherOutcome]:
    """Return the fit of each outcome in a `section` of the config, on the folds of the primary `model`."""
    others = []
    for name, entry in getattr(settings, section).items():
        try:
            other = model.of_outcome(name, cohorts[name], settings.n_jobs, settings.learners.search(folder))[1]
        except ValueError as error:
            raise ValueError(f"For {name}: {error}") from error
        further = _horizons(settings, at_horizons.get(name, []), model)
        others.append(
            replace(
                other, null=entry.get("null_value", 0.0), same_scale=entry.get("same_scale", False), horizons=further
            )
        )
    return others


def run_analysis(
    settings: Settings,
    load: Callable[[int | None], Cohort],
    folder: Path,
    out: Path,
    locate: Any = None,
    plan: dict[str, Any] | None = None,
) -> Results:
    """Read the data, fit, analyse, write to `out`, and return the results.

    The config lives in `folder`, and `locate` finds its files.
    """
    if settings.seed is None:
        settings = settings.model_copy(
            update={"seed": secrets.randbelow(2**31) if plan is None else plan["config"]["seed"]}
        )
    with stages(3 + sum(bool(each.stage) for each in ANALYSES)) as begin:
        begin("Reading the data")
        data = load(settings.seed)
        announce(data.ledger.notices)
        settings = settings.for_patients(data.patients)
        request = replace(settings.request(), plan=plan)
        planned_analyses(data, request)
        config_file: Any = settings  # only that has other outcomes
        cohorts = {
            section: {
                name: other_cohort(config_file, section, name, data, locate, for_plan=plan is not None)
                for name in getattr(settings, section)
            }
            for section in OWN_KEYS
        }
        at_horizons = _at_horizons(config_file, data, locate)
        begin("Fitting the models")
        model, config = _fit(settings, DoubleMLECTData.of(data), folder), settings.model_dump()
        config["cross_fitting"]["n_rep"] = model.n_rep
        outcomes, controls = (
            _others(settings, section, cohorts[section], model, folder, at_horizons) for section in OWN_KEYS
        )
        horizons = _horizons(settings, at_horizons.get(None, []), model)
        scored = model.state.scored_for("analyze()")
        results = run_analyses(Run(data, scored, request, config, [], outcomes, controls, horizons), begin)
        begin("Writing the report")
        return write_report(out, results)


def analyze(
    config: str | PathLike[str],
    out: str | PathLike[str] | None = None,
    *,
    data: str | PathLike[str] | None = None,
    plan: str | PathLike[str] | None = None,
) -> Results:
    """Run the analysis that a config describes and write its report, as ``dml-ect analyze`` does.

    Parameters
    ----------
    config : path
        The config. The paths in it are relative to it.
    out : path, optional
        The folder for the report and its files. By default ``results/`` and the config's name.
    data : path, optional
        Another main data file, or a folder with all the files, as ``--data`` gives.
    plan : path, optional
        The ``plan.json`` of the analysis plan, or its folder, in place of the config's. The report lists any
        departures.

    Returns
    -------
    Results
    """
    path = Path(config)
    settings, folder = load_config(path, AnalysisConfig), Path("results", path.stem) if out is None else Path(out)
    check_report_folder(folder)
    locate = settings.data.locator(path, None if data is None else Path(data))
    others = [each for section in OWN_KEYS for each in settings.others(section).values()]
    for source in (source for each in (settings.data, *others) for source in each.sources):
        for file in filter(None, [source, source.subjects]):
            check_not_written(locate(file.path or settings.data.path), folder)
    for file in settings.data.further_files:
        check_not_written(locate(file.path), folder)
    stated = Path(plan) if plan is not None else settings.plan and path.parent / settings.plan
    planned = load_plan(stated) if stated else None

    def load(seed: int | None) -> Cohort:
        return settings.data.load(locate, seed=seed, for_plan=planned is not None)

    return run_analysis(settings, load, path.parent, folder, locate, planned)
