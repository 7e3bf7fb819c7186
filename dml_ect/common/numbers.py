"""Writing numbers for people."""

import math
from typing import Any


def number(value: float, precision: float | None = None) -> str:
    """Return a `value` with three significant digits, or as many decimals as three digits of `precision` take."""
    if value is None or math.isnan(value):
        return "n/a"
    if math.isinf(value):
        return "infinite"
    reference = abs(precision or value) or 1.0
    decimals = max(2 - math.floor(math.log10(reference)), 0)
    if decimals > 7 or abs(value) >= 1e12:
        return f"{value:.3g}"
    return f"{round(value, decimals) + 0.0:,.{decimals}f}" if value or precision else "0"


def multiple(value: float) -> str:
    """Return how many times as strong something is as text, to two significant digits."""
    rounded = float(f"{value:.2g}")
    return number(rounded, 10 * rounded)


def p_value(value: float) -> str:
    """Return a p-value as text, with four decimals."""
    return "<0.0001" if value < 1e-4 else f"{value:.4f}"


def percent(level: float) -> str:
    """Return a confidence `level`, such as 0.95, as a percentage."""
    return f"{100 * level:g}%"


def interval(row: Any) -> str:
    """Return the interval from a `row`'s ``lower`` to its ``upper`` as text, to the precision of its width."""
    width = row["upper"] - row["lower"]
    return f"{number(row['lower'], width)} to {number(row['upper'], width)}"


def estimate(row: Any) -> str:
    """Return the estimate in a `row` as text, with the decimals that the width of its interval justifies."""
    return number(row["coef"], row["upper"] - row["lower"])


RATIO_NAMES = {"risk_ratio": "risk ratio", "odds_ratio": "odds ratio", "mean_ratio": "ratio of means"}
RATIO_NAMES["hazard_ratio"] = "hazard ratio"


def ratio(row: Any) -> tuple[str, str]:
    """Return the ratio in a `row` and its interval, as text with two decimals, or more if the lower end needs them.

    An empty cell makes some of them infinite, which is stored as None.
    """
    coef, lower, upper = row["coef"], row["lower"], row["upper"]
    precision = min(1.0, 100 * lower) if lower else 1.0
    value = number(coef, precision) if coef is not None else "infinite" if lower else "not estimable"
    return value, f"{number(lower, precision)} to {'infinity' if upper is None else number(upper, precision)}"
