"""A design's true nuisances in a study: in place of learners, with errors of a stated rate, or to judge them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from ect_learners import OutcomeDistribution, StackedDistribution

from ..cohort import Patients
from ..common.checks import Array, check_name, check_number, few
from ..estimation.crossfit import ROLES, Fit
from ..estimation.crossfit.external import check_external
from ..estimation.inference.population import Population
from .designs import Design, Gammas
from .designs.design import seen_covariates, true_features

EXACT = "exact"
_TILT_ERRORS = [f"error_tilt_{function}{digit}" for digit in "01" for function in "bc"]
ERRORS = [*(f"error_{name}" for name in ROLES), *_TILT_ERRORS, "error_product"]
_SAMPLE, _BLOCK = 60_000, 2000
JUDGED_ROWS = 300  # enough for a root mean square to about 5%
# The errors take these signs, and the trial's lie in the other half of the patients. Their biases then add up.
_SIGNS = {"ml_g0": 1, "ml_g1": -1, "ml_pi0": -1, "ml_pi1": -1, "ml_m": 1}


def check_rates(given: Any) -> dict[str, object]:
    """Return, for each nuisance that is taken from the design, `EXACT` or the rate of its error."""
    rates = given if isinstance(given, Mapping) else dict.fromkeys(ROLES, given)
    for key in rates:
        check_name("nuisance under oracle", key, [*ROLES, "ml_g", "ml_pi"])
    checked: dict[str, Any] = {}
    for name, role in ROLES.items():
        rate = rates.get(name, rates.get(role.argument))
        if rate is True or rate == EXACT:
            checked[name] = EXACT
        elif rate is not None and rate is not False:
            if isinstance(rate, str) or check_number(f"The rate of {name}", rate) < 0:
                raise ValueError(f"The rate of {name} must be 'exact', or a number from 0, such as 0.25; got {rate!r}.")
            checked[name] = float(rate)
    return checked


class _Tilted(OutcomeDistribution):
    """A distribution times ``exp(theta * y)``. That shifts a normal one, and the log odds of a two-valued one."""

    def __init__(self, base: OutcomeDistribution, theta: float) -> None:
        self.base, self.theta = base, theta

    def __len__(self) -> int:
        return len(self.base)

    def take(self, rows: Array) -> "_Tilted":
        """Return the distribution of some `rows`."""
        return _Tilted(self.base.take(rows), self.theta)

    def tilt_many(self, gammas: Array) -> tuple[Array, Array]:
        """Return ``K`` and the tilted mean of every patient, each with a row for each of the `gammas`."""
        log_normalizers, means = self.base.tilt_many(np.r_[0.0, gammas] + self.theta)
        return log_normalizers[1:] - log_normalizers[0], means[1:]


def _perturbed(name: str, truth: Any, error: float, wrong: Array, design: Design) -> Any:
    """Return a nuisance moved by ``sqrt(2) * error`` in the half of the patients who are `wrong`: by `error` in all.

    `name` is the learner's key, and `truth` its true values.
    """
    size = _SIGNS[name] * np.sqrt(2) * error
    if not ROLES[name].is_outcome:
        return expit(logit(truth) + size * wrong)
    if not isinstance(truth, OutcomeDistribution):
        return truth + size * design.residual_sd() * wrong
    rows = [np.flatnonzero(wrong), np.flatnonzero(~wrong)]
    return StackedDistribution([_Tilted(truth.take(rows[0]), size / design.residual_sd()), truth.take(rows[1])], rows)


def supplied(
    truths: dict[str, Any], rates: dict[str, Any], frame: pd.DataFrame, design: Design, patients: Patients, n_rep: int
) -> dict[str, list[Any]]:
    """Return the external predictions of a cross-fit: the `truths`, each with an error of ``n**-rate``."""
    unknown = [name for name in rates if name not in truths]
    if unknown:
        raise ValueError(
            f"oracle needs the true {few(unknown)}, which {type(design).__name__}.nuisances does not give."
        )
    patients.groups.controls.need_one_group(
        ValueError("oracle is for single-arm designs: a hybrid trial's two comparisons have different nuisances.")
    )
    first = frame[true_features(frame) or seen_covariates(frame, design)].iloc[:, 0]
    upper, given = (first.rank(method="first") > len(frame) / 2).to_numpy(), {}
    for name, rate in rates.items():
        wrong = ~upper if name in ("ml_g1", "ml_pi1") else upper
        nuisance = truths[name] if rate == EXACT else _perturbed(name, truths[name], len(frame) ** -rate, wrong, design)
        given[name] = (
            [nuisance] * n_rep if isinstance(nuisance, OutcomeDistribution) else np.tile(nuisance, (n_rep, 1)).T
        )
    return check_external({"d": given}, "d", patients, n_rep)


def errors(fit: Fit, truths: dict[str, Any]) -> dict[str, float]:
    """Return each nuisance's root mean squared error, among the first patients, of whom the `truths` are."""
    external, by_name = fit.comparisons["external"], {}
    for name in ROLES.keys() & truths.keys():
        truth = truths[name].mean() if isinstance(truths[name], OutcomeDistribution) else np.asarray(truths[name])
        truth = truth[fit.rows["external"][: len(truth)]]
        predicted = np.array([external.from_baseline(name, i)[0][: len(truth)] for i in range(len(fit.repetitions))])
        by_name[f"error_{name}"] = float(np.sqrt(np.mean((predicted - truth) ** 2)))
    return by_name


def tilt_errors(fit: Fit, truths: Mapping[str, object], gammas: Gammas) -> dict[str, float]:
    """Return the root mean squared errors of each arm's ``b / c`` and ``log c``, among the first patients.

    Each is the largest over the gammas that the arm's score uses. They are the learner's own, before the check of a
    tilt. An arm is left out if its true distribution is not known on the scale of the tilt.
    """
    used = {"ml_g0": [gammas.gamma_s, gammas.gamma_r0, gammas.gamma_s + gammas.gamma_r0], "ml_g1": [gammas.gamma_r1]}
    errors: dict[str, float] = {}
    for name, values in used.items():
        truth = truths.get(name)
        if not isinstance(truth, OutcomeDistribution) or (any(values) and fit.plan.scale(name) is not None):
            continue
        rows, distinct = np.flatnonzero(fit.rows["external"][: len(truth)]), np.unique(values)
        fitted = [fit.distribution(name, i).take(rows).tilt_many(distinct) for i in range(len(fit.repetitions))]
        differences = np.array(fitted) - np.array(truth.take(rows).tilt_many(distinct))
        in_log_c, in_mean = np.sqrt(np.mean(differences**2, axis=(0, 3))).max(axis=1)
        errors |= {f"error_tilt_b{name[-1]}": float(in_mean), f"error_tilt_c{name[-1]}": float(in_log_c)}
    return errors


def with_product(errors: dict[str, float]) -> dict[str, float]:
    """Return the `errors` with their product, to which a score's bias is at most proportional, if all are known."""
    if not errors.keys() >= set(ERRORS) - {"error_product"}:
        return errors
    control = errors["error_tilt_b0"] * (errors["error_ml_m"] + errors["error_ml_pi0"] + errors["error_tilt_c0"])
    trial = errors["error_tilt_b1"] * (errors["error_ml_pi1"] + errors["error_tilt_c1"])
    return errors | {"error_product": control + trial}


def effect_in_population(design: Design, gammas: Gammas, options: Mapping[str, Any]) -> float:
    """Return the true effect under a model's ``population`` and ``weights``.

    It is the design's own, plus the change that the weights make among the trial patients of a large sample.
    """
    frame = design.sample(_SAMPLE, gammas, np.random.default_rng(0))
    population = Population.of(options.get("population", "trial"))
    blocks = [
        frame[frame["d"] == 1][start : start + _BLOCK] for start in range(0, int(np.sum(frame["d"] == 1)), _BLOCK)
    ]
    effects = np.concatenate([design.effects(block, gammas) for block in blocks])
    if np.ptp(effects) < 1e-9:
        return design.effect(gammas)
    omega = (
        np.asarray(options["weights"](pd.concat(blocks)), dtype=float)
        if "weights" in options
        else np.ones(len(effects))
    )
    if population.kind != "trial":
        truths = [design.nuisances(block, gammas) for block in blocks]
        if "ml_m" not in truths[0]:
            raise ValueError(f"population needs the true ml_m, which {type(design).__name__}.nuisances does not give.")
        omega = omega * population.weights(np.concatenate([each["ml_m"] for each in truths]))
    return float(design.effect(gammas) + np.average(effects, weights=omega) - effects.mean())
