"""The type I error and power of a rule for borrowing, against the drift."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtri

from ...common.checks import as_list, check_number
from ...common.notebook import html_sections
from ...estimation.inference.borrowing import Test, Variances
from ...estimation.inference.rules import Rule
from ...plots.borrowing import characteristics_plot
from ..drawn import DrawnTable

_USUAL_POWER = 0.8
_USUAL_DRIFTS = np.arange(-12, 13) / 20  # in standard deviations


class OperatingCharacteristics(DrawnTable):
    """A table of the one-sided type I error and the power, one row a drift. Its ``plot()`` draws them.

    ``error`` and ``power`` are the rule's. ``alone_error`` and ``alone_power`` are those of the trial alone, and
    ``full_error`` and ``full_power`` those of the most precise weight. A positive drift raises the estimate.

    Attributes
    ----------
    summary : pandas.DataFrame
        Rows ``rule``, ``alone`` and ``full``. ``weight`` is that if the control groups agree, and ``k`` the share of
        the most precise weight that it is. ``error`` and ``power`` are at no drift. ``worst_error`` is at any drift, or
        at any within `max_drift`. ``patients_saved`` is how many more concurrent controls the trial alone would need
        for that power; infinite if none would do.
    effect, sd : float
        The effect at which power is given, and the outcome's standard deviation. The test is on that effect's side.
    rule : str
        The rule in words.
    """

    _metadata = ["figure", "summary", "effect", "sd", "rule"]
    summary: pd.DataFrame
    effect: float
    sd: float
    rule: str

    def stored(self) -> dict[str, Any]:
        """Return this table's part of results.json."""
        entry = {"rule": self.rule, "effect": self.effect, "sd": self.sd, "summary": self.summary.to_dict("index")}
        return entry | {"by_drift": pd.DataFrame(self).reset_index()}

    def _repr_html_(self) -> str:
        """Return the summary and the table as HTML, for a notebook."""
        return html_sections({f"Borrowing, {self.rule}": self.summary, "By drift": pd.DataFrame(self)})


def characteristics(
    test: Test, sd: float, n_concurrent: float, drifts: ArrayLike | None, in_unit: str = ""
) -> OperatingCharacteristics:
    """Return the operating characteristics of a test in a trial with so many concurrent controls.

    `in_unit` is the outcome's unit in brackets, or empty. `sd` is the outcome's standard deviation given the
    covariates.
    """
    if not test.variances.alone > 0:
        raise ValueError("The trial's outcomes do not vary, so there are no operating characteristics to calculate.")
    effect = test.rule.effect or float((test.critical + ndtri(_USUAL_POWER)) * np.sqrt(test.variances.alone))
    given = sd * _USUAL_DRIFTS if drifts is None else [check_number("A drift", each) for each in as_list(drifts)]
    index, size, columns, rows = pd.Index(given, float, name="drift"), abs(effect), {}, {}
    for name, each in {
        "rule": test,
        "alone": test.with_weight(0.0),
        "full": test.with_weight(test.variances.best),
    }.items():
        for column, true in (("error", 0.0), ("power", size)):
            columns[f"{name}_{column}".removeprefix("rule_")] = each.rejection(true, np.sign(effect) * index)
        rows[name] = {
            "weight": each.largest_weight,
            "k": each.largest_weight / (test.variances.best or np.nan),
            "error": each.rejection(0.0, 0.0)[0],
            "worst_error": each.worst_error,
            "power": each.rejection(size, 0.0)[0],
            "patients_saved": n_concurrent * (each.concurrent_factor(size) - 1),
        }
    table = pd.DataFrame(columns, index)
    operating = OperatingCharacteristics(table)
    operating.summary, operating.effect, operating.sd = pd.DataFrame.from_dict(rows, orient="index"), effect, sd
    operating.rule = test.rule.title + in_unit * (test.rule.max_drift is not None)
    operating.figure = partial(characteristics_plot, table, test.rule, effect, in_unit)
    return operating


def planned_test(sizes: list[float], rule: Rule) -> Test:
    """Return a rule's test, from the effective numbers of treated patients, concurrent controls and external ones."""
    variances = Variances.of_arms(*((rule.sd or 1.0) ** 2 / size for size in sizes))
    return Test(variances, rule, variances.best)


def operating_characteristics(
    n_treated: float,
    n_concurrent: float,
    n_external: float,
    *,
    sd: float = 1.0,
    effect: float | None = None,
    max_drift: float | None = None,
    max_error: float | None = None,
    weight: float | str | None = None,
    level: float = 0.95,
    drifts: ArrayLike | None = None,
) -> OperatingCharacteristics:
    """Calculate the type I error and power of a planned hybrid trial, by normal theory.

    Parameters
    ----------
    n_treated, n_concurrent, n_external : float
        The effective sizes, after dropout and weighting. ``dml-ect check`` gives them.
    sd : float, default 1
        The outcome's standard deviation, given the covariates.
    effect : float, optional
        That at which power is given. By default the one that the trial alone finds 80% of the time.
    max_drift, max_error, weight : float, optional
        One rule, as in `DoubleMLECT.borrow`, or a fixed weight. By default the most precise weight.
    level : float, default 0.95
        The confidence level. The one-sided test has half the rest.
    drifts : array-like, optional
        By default every 0.05 standard deviations from -0.6 to 0.6.

    Returns
    -------
    OperatingCharacteristics

    Examples
    --------
    >>> found = operating_characteristics(120, 50, 500, effect=0.35, max_error=0.05)
    >>> print(found.summary["power"].round(3).tolist())
    [0.664, 0.547, 0.935]
    """
    sizes = {"n_treated": n_treated, "n_concurrent": n_concurrent, "n_external": n_external}
    for name, size in sizes.items():
        if check_number(name, size) <= 0:
            raise ValueError(f"{name} must be positive; got {size!r}.")
    given = {"weight": weight, "max_drift": max_drift, "max_error": max_error, "effect": effect}
    rule = Rule.of("Borrowing", given | {"sd": check_number("sd", sd)}, level)
    return characteristics(planned_test(list(sizes.values()), rule), sd, n_concurrent, drifts)
