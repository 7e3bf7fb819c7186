"""Comparing candidate learners on the same folds."""

import time
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from inspect import signature
from typing import Any

import pandas as pd
from doubleml import DoubleMLData

from ..analyses.diagnostics.learners import LearnerComparison, comparison, loss_table
from ..cohort.blinding import without_trial_outcomes
from ..common.checks import as_list, check_flag, check_level, check_name
from ..common.notices import ECTWarning, announce
from ..common.runtime import check_seed, derive_seed
from ..estimation.crossfit import ROLES
from ..estimation.endpoints import endpoint_of
from ..estimation.scores.notices import score_notices
from .adapter import ECTAdapter
from .data import DoubleMLECTData, as_ect_data
from .tuning import tuned

_OPTIONS = [*list(signature(ECTAdapter.__init__).parameters)[2:], "tuning"]
_OPTIONS.remove("draw_sample_splitting")


def _candidates(given: object, common: dict[str, object], stepwise: bool) -> dict[str, dict[str, object]]:
    """Return each candidate's options. One that decides which rows are scored must be the same for all.

    They are `given` by label, or as names of presets. For a `stepwise` endpoint, ``normalize_ipw`` is such an option.
    """
    named = given if isinstance(given, Mapping) else {each: each for each in as_list(given) if isinstance(each, str)}
    if not named or len(named) < len(as_list(given)) or not all(isinstance(v, str | Mapping) for v in named.values()):
        raise TypeError(
            "candidates must be distinct presets, or a dict that names each with its arguments of DoubleMLECT, such as "
            f"{{'forest': {{'learners': 'forest'}}}}; got {given!r}."
        )
    candidates = {str(k): common | ({"learners": v} if isinstance(v, str) else dict(v)) for k, v in named.items()}
    for option in (option for options in candidates.values() for option in options):
        check_name("argument of a candidate", option, _OPTIONS)
    shared: dict[str, Any] = {}
    fixed = ["n_folds", "n_rep", "random_state"]
    if stepwise:
        fixed.append("normalize_ipw")
    for option in fixed:
        values = [options[option] for options in candidates.values() if option in options]
        if any(value != values[0] for value in values):
            raise ValueError(f"The candidates are scored on the same rows and folds, so {option} cannot differ.")
        shared |= {option: values[0]} if values else {}
    if shared.get("n_folds") == 1:
        raise ValueError("With n_folds=1 nothing is held out, so no learner can be judged.")
    seed = check_seed(shared.get("random_state"))
    shared["random_state"] = derive_seed(None) if seed is None else seed
    return {label: options | shared for label, options in candidates.items()}


def compare_learners(
    obj_dml_data: DoubleMLData,
    candidates: Mapping[str, Mapping[str, object] | str] | Sequence[str],
    *,
    blind: bool = False,
    level: float = 0.95,
    n_jobs: int | None = None,
    **options: Any,
) -> LearnerComparison:
    """Fit several sets of learners on the same folds, and compare their held-out losses, times and estimates.

    A loss is minus the held-out log likelihood per patient: of a probability, of an outcome's distribution on about 14
    bins, or of a hazard in up to five periods. With several visits, only the outcome's last step is scored. In a hybrid
    trial the losses are those of the comparison with the external controls.

    Parameters
    ----------
    obj_dml_data : DoubleMLECTData
        The trial and its controls.
    candidates : dict or list of str
        For each label, a preset or the arguments of `DoubleMLECT`. ``tuning`` among them holds those of
        `DoubleMLECT.tune_ml_models`. Tuning sees all the rows, which flatters that candidate.
    blind : bool, default False
        Use none of the trial's outcomes, and give no estimate. With visits or a time to event, the trial's dropout is
        left out too.
    level : float, default 0.95
        The confidence level.
    n_jobs : int, optional
        Worker processes for each fit.
    **options
        Arguments that all the candidates share, such as ``n_folds``, ``n_rep`` and ``random_state``.

    Returns
    -------
    pandas.DataFrame
        One row a candidate: ``coef``, ``se``, ``lower``, ``upper`` and ``seconds``; and for each nuisance, such as
        ``ml_g0``, its ``loss_ml_g0``, the ``excess_ml_g0`` over the best candidate's, and that difference's standard
        error ``excess_se_ml_g0``. Its ``plot()`` draws them. Its ``losses`` has a row for each nuisance and candidate,
        with what the learner ``chose``.

    Examples
    --------
    >>> from dml_ect import make_ect_data
    >>> table = compare_learners(make_ect_data(random_state=1), ["linear", "auto"], n_rep=1, random_state=1)
    >>> table["loss_ml_g0"].idxmin()
    'auto'
    """
    data, level, learners = as_ect_data(obj_dml_data), check_level(level), list(ROLES)
    data.patients.groups.controls.need_rows("Comparing learners")
    stepwise = endpoint_of(data.patients).why_stepwise is not None
    if check_flag("blind", blind):
        data = DoubleMLECTData.of(replace(data.cohort, patients=without_trial_outcomes(data.patients, not stepwise)))
        learners = ["ml_g0", "ml_pi0", *(["ml_pi1"] if not stepwise else []), "ml_m"]
    models, rows, fits = {}, {}, {}
    for label, arguments in _candidates(candidates, options, stepwise).items():  # all are checked before any is fitted
        tuning = arguments.pop("tuning", None)
        models[label] = _as_candidate(label, ECTAdapter, data, **arguments), tuning
    for label, (model, tuning) in models.items():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ECTWarning)
            start = time.perf_counter()
            scored = _as_candidate(label, _fitted, model, tuning, n_jobs)
        fits[label], rows[label] = scored.fit.comparisons["external"], {"seconds": time.perf_counter() - start}
        if not blind:
            rows[label] = scored.effect().to_frame(level).iloc[0].drop("pval").to_dict() | rows[label]
            notices = scored.fit.notices + score_notices(scored)
            announce(each.prefixed(f"With {label}: ") for each in notices)
    return comparison(pd.DataFrame.from_dict(rows, orient="index"), loss_table(fits, learners), level)


def _fitted(model: ECTAdapter, tuning: Any, n_jobs: int | None) -> Any:
    """Return the scored fit of a `model`, after any `tuning`."""
    return tuned(model, tuning).fit(n_jobs).state.scored


def _as_candidate(label: str, function: Any, *arguments: object, **options: Any) -> Any:
    """Return what a `function` gives, and say in any error that it concerns the candidate with this `label`."""
    try:
        return function(*arguments, **options)
    except (TypeError, ValueError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"The candidate {label!r}: {error}") from error
