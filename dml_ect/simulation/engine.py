"""Running a study on joblib or Dask."""

import warnings
from collections.abc import Hashable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import lru_cache, partial
from itertools import islice, product
from os import PathLike
from pathlib import Path
from typing import Any
from uuid import UUID, uuid4

from joblib import Parallel, delayed, effective_n_jobs, parallel_config

from ..api.tuning import check_tuning
from ..common.checks import check_name, few
from ..common.files import plain
from ..common.notices import Notice, announce
from ..common.runtime import check_jobs, progress, run_alone, working
from ..common.writing import check_folder
from ..estimation.crossfit.external import check_suppliable
from ..estimation.endpoints import endpoint_of
from ..estimation.scores.plug_in import PLUG_INS
from ..estimation.scores.registry import available_scores, resolve_score
from . import store
from .covariates import covariate_sets
from .oracle import effect_in_population
from .replicate import DataSet, run_replicate
from .results import StudyResult
from .rivals import takes_covariates
from .rows import Row, key_of, rows_of
from .study import Cell, Study

_TASKS_IN_FLIGHT = 2000


def run_study(
    study: Study,
    out: str | PathLike[str] | None = None,
    *,
    n_jobs: int | None = None,
    engine: str = "joblib",
    scheduler: Any = None,
) -> StudyResult:
    """Run a study. The results do not depend on the engine, the workers or the order in which they finish.

    Parameters
    ----------
    study : Study
        What to run.
    out : path, optional
        A folder in which each replicate is saved as it finishes. Running again resumes, and runs only what is new:
        more replicates, or more entries in any list. A folder that holds other settings, or replicates that today's
        estimator does not reproduce, is refused.
    n_jobs : int, optional
        Worker processes, each on one thread; -1 is one a core.
    engine : {"joblib", "dask"}, default "joblib"
        Dask starts a local cluster unless `scheduler` is given.
    scheduler : str or distributed.Client, optional
        A Dask scheduler's address, or a client.

    Returns
    -------
    StudyResult
    """
    check_name("engine", engine, ("joblib", "dask"))
    if scheduler is not None and engine != "dask":
        raise ValueError("A scheduler needs engine='dask'.")
    workers = effective_n_jobs(check_jobs("n_jobs", n_jobs) or 1)
    named = [name for name in study.estimators if name in available_scores()]
    scores = {name: resolve_score(name) for name in named} | study.scores
    rows = {cell.key: rows_of(study, cell, scores) for cell in study.cells}
    ours = {*scores, *PLUG_INS} - {"unadjusted"}
    _check_models(study)
    folder, saved = None if out is None else Path(out), []
    if folder is not None:
        check_folder(folder)
        saved = store.open_store(folder, study)
    records = {(each["cell"], each["replicate"]): each for each in saved if each["replicate"] < study.n_replicates}
    tasks, sent = [], _Sent(uuid4(), study)
    for number, cell in product(range(study.n_replicates), study.cells):
        done = _results(records.get((cell.key, number)))
        new = [row for row in rows[cell.key] if row.key not in done]
        if new:
            tasks.append((sent, cell, number, new))
    if tasks:
        with working("Preparing the study"):
            truths = {cell.key: study.designs[cell.design].effect(cell.per_unit(cell.gammas)) for cell in study.cells}
            own = {cell.key: _own_truths(study, cell) for cell in study.cells}
            if folder is not None:
                store.prepare_to_add(folder, study, partial(_again, study, rows))
        arriving = _on_dask(tasks, workers, scheduler) if engine == "dask" else _on_joblib(tasks, workers)
        for record in progress(arriving, len(tasks), "Simulating"):
            place = record["cell"], record["replicate"]
            merged = _results(records.get(place)) | _results(record)
            for row in merged.values():  # a rival's estimate is for the whole trial, whatever the model's is
                row |= own[record["cell"]].get(row["learners"], {}) if row["estimator"] in ours else {}
            whole = {"truth": truths[record["cell"]], "results": [merged[row.key] for row in rows[record["cell"]]]}
            records[place] = plain(record | whole)
            if folder is not None:
                store.append(folder, records[place])
    return StudyResult(list(records.values()), list(study.designs), study.level)


def _own_truths(study: Study, cell: Cell) -> dict[str, dict[str, float]]:
    """Return the truth for each set of learners whose target is not the whole trial."""
    design, gammas = study.designs[cell.design], cell.per_unit(cell.gammas)
    return {
        name: {"truth": effect_in_population(design, gammas, options)}
        for name, options in study.learners.items()
        if "weights" in options or options.get("population", "trial") != "trial"
    }


def _results(record: dict[str, Any] | None) -> dict[Hashable, dict[str, Any]]:
    """Return the rows of a replicate's saved `record`, by the key of their analysis. None has no rows."""
    return {} if record is None else {key_of(row): row for row in record["results"]}


def _again(study: Study, rows: dict[str, list[Row]], saved: dict[str, Any]) -> dict[str, Any]:
    """Return the record from running the analyses of a `saved` one once more."""
    cell = next(each for each in study.cells if each.key == saved["cell"])
    known = {row.key: row for row in rows[saved["cell"]]}
    return run_alone(
        run_replicate, study, cell, saved["replicate"], [known[key] for key in _results(saved) if key in known]
    )


def _check_models(study: Study) -> None:
    """Let a mistake in the settings stop the study now, not fail in every replicate."""
    for cell in {cell.design: cell for cell in study.cells}.values():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            data = store.first_that_works(partial(DataSet, study, cell._replace(n_obs=1000)))
            for options, choice in product(study.learners.values(), study.covariates.values()):
                model, given = data.model(options, choice)
                check_suppliable(endpoint_of(model.state.data.patients), given)
                check_tuning(options.get("tuning"))
        alone = [name for name, function in study.functions.items() if not takes_covariates(function)]
        sets = [covariate_sets(data.frame, data.design, choice).values() for choice in study.covariates.values()]
        if alone and any(len(set(map(tuple, each))) > 1 for each in sets):
            message = (
                f"The nuisances get different covariates, but {few(alone)} sees only the outcome model's. Give the "
                "function a second argument, nuisance_covariates."
            )
            announce([Notice("outcome_covariates", message)])


@dataclass(frozen=True)
class _Sent:
    """A study as each task carries it to a worker. All copies from one `run` compare equal."""

    run: UUID
    study: Study = field(compare=False)


@lru_cache(maxsize=1)
def _first_copy(sent: _Sent) -> Study:
    """Return the copy of a study that reached this worker first, whose designs have their integrals cached."""
    return sent.study


def _run_task(sent: _Sent, cell: Cell, number: int, rows: list[Row]) -> dict[str, object]:
    """Return the record of some analyses, the `rows`, of one data set: the replicate `number` of a `cell`."""
    return run_alone(run_replicate, _first_copy(sent), cell, number, rows)


def _on_joblib(tasks: list[Any], workers: int) -> Iterator[Any]:
    """Yield each task's record as it finishes, on some `workers` that have one thread each."""
    with parallel_config("loky", inner_max_num_threads=1):
        pool = Parallel(workers, return_as="generator_unordered")
        yield from pool(delayed(_run_task)(*task) for task in tasks)


def _on_dask(tasks: list[Any], workers: int, scheduler: Any) -> Iterator[Any]:
    """Yield the results of the `tasks` as they finish, on a Dask `scheduler` or on a local cluster."""
    try:
        from distributed import Client, LocalCluster, as_completed
    except ImportError as error:
        raise ImportError('The Dask engine needs Dask. Install it with: pip install "dask[distributed]"') from error
    with ExitStack() as stack:
        if scheduler is None:
            local = LocalCluster(n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
            scheduler = stack.enter_context(local)
        client = scheduler if isinstance(scheduler, Client) else stack.enter_context(Client(scheduler))
        waiting = (client.submit(_run_packed, _Packed(task), pure=False) for task in tasks)
        running = as_completed(islice(waiting, _TASKS_IN_FLIGHT), loop=client.loop)
        for future in running:
            yield future.result()
            running.update(list(islice(waiting, 1)))


class _Packed:
    """Hides a task's arguments from Dask, which would take them apart and rebuild the dataclasses."""

    def __init__(self, task: Any) -> None:
        self.task = task


def _run_packed(packed: _Packed) -> dict[str, object]:
    """Return the record of a task that was `packed` to be sent to a worker."""
    return _run_task(*packed.task)
