"""The summary that the command line prints."""

import math
import textwrap
from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

import pandas as pd

from ..arms.selections import GAMMAS
from ..common.files import plain
from ..common.notices import Notice, headed
from ..common.numbers import RATIO_NAMES, interval, number, p_value, percent, ratio
from ..results import Results
from ..results.characteristics import SUMMARY_NOTE, OperatingCharacteristics, titled
from ..results.gaps import METHODS

_WIDTH = 100


def columns(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip() for row in rows]


def notice_lines(notices: Iterable[Notice]) -> list[str]:
    shown = [headed(notice) for notice in notices if notice.level != "info"]
    return [line for text in shown for line in textwrap.wrap(text, _WIDTH, subsequent_indent="  ")]


def printable(lines: list[str]) -> str:
    """Join lines, without the control characters that a user's text may hold."""
    return "\n".join("".join(c if c.isprintable() else " " for c in line) for line in lines)


def _line(label: str, row: dict[str, Any]) -> list[str]:
    coef, se = (number(row[key], row["se"] / 10) for key in ("coef", "se"))
    return [label, coef, se, interval(row), p_value(row["pval"]) if "pval" in row else ""]


def _effects(results: Results) -> list[str]:
    rows = [["", "estimate", "std err", f"{percent(results.level)} interval", "p"]]
    for name, effect in results.effects.items():
        rows.append(_line(f"Effect, {effect.title}", effect.numbers))
        if name == "primary":
            rows += [
                _line(f"  {results.endpoint.words['mean']}, {arm}", row)
                for arm, row in effect.arm_means.to_dict("index").items()
            ]
            for kind, row in plain(effect.to_dict().get("ratios", {})).items():
                value, ends = ratio(row)
                rows.append([f"  {RATIO_NAMES[kind]}", value, "", ends, p_value(row["pval"])])
    return columns(rows)


def _survival(results: Results) -> list[str]:
    curves = results.parts["survival"]
    rows = [["Event-free at", "trial", "control", "difference", f"{percent(results.level)} interval"]]
    for time, row in (100 * pd.DataFrame(curves)).iterrows():
        shares = [f"{row[name]:.1f}%" for name in ("trial", "control")]
        rows.append(
            [
                f"  {time:g}",
                *shares,
                number(row["coef"], 10),
                f"{number(row['lower'], 10)} to {number(row['upper'], 10)}",
            ]
        )
    medians = ["not reached" if math.isinf(time) else number(time) for time in curves.medians["median"]]
    return ["", *columns([*rows, ["Median", *medians, "", ""]])]


def _competing(results: Results) -> list[str]:
    rows = [["Time lost to", "trial", "control", "gained", f"{percent(results.level)} interval", "p"]]
    for cause, row in results.parts["competing_events"].time_lost.iterrows():
        sizes = [number(row[name], row["upper"] - row["lower"]) for name in ("trial", "control", "coef")]
        rows.append([f"  {cause}", *sizes, interval(row), p_value(row["pval"])])
    return ["", *columns(rows)]


def characteristics_lines(found: OperatingCharacteristics) -> list[str]:
    rows = [["", "weight", "type I error", "at worst", f"power at {number(found.effect)}", "patients saved"]]
    for title, row in titled(found).iterrows():
        shares = [f"{row[name]:.1%}" for name in ("error", "worst_error", "power")]
        rows.append([title, f"{row['weight']:.3f}", *shares, number(row["patients_saved"], 100)])
    return [*columns(rows), *textwrap.wrap(SUMMARY_NOTE, _WIDTH - 2)]


def drift_lines(found: OperatingCharacteristics) -> list[str]:
    prefixes = {"": "this rule", "alone_": "trial alone", "full_": "full borrowing"}
    rows = [["", "type I error:", "", "", "power:", "", ""], ["drift", *prefixes.values(), *prefixes.values()]]
    for drift, row in pd.DataFrame(found).iloc[::2].iterrows():
        shares = [f"{row[prefix + name]:.1%}" for name in ("error", "power") for prefix in prefixes]
        rows.append([number(drift, found.sd), *shares])
    return columns(rows)


def _borrowing(results: Results) -> list[str]:
    found = results.parts["borrowing"]
    text = f"The external controls' weight is {found.weight:.3f}. {found.gamma_s.conclusion}"
    table = [] if found.characteristics is None else ["", *characteristics_lines(found.characteristics)]
    return ["", *textwrap.wrap(text, _WIDTH), *table]


def _subgroups(results: Results) -> list[str]:
    rows = [["Subgroup", "estimate", "std err", f"{percent(results.level)} interval", "p"]]
    for row in results.parts["subgroups"].to_dict("records"):
        label = f"  {row['covariate']}: {row['group']}"
        rows.append([label, "too few", "", "", ""] if math.isnan(row["coef"]) else _line(label, row))
    return ["", *columns(rows)]


def _missing(results: Results) -> list[str]:
    found = results.parts["missing_covariates"]
    rows = [["Missing covariates", "estimate", "std err", f"{percent(results.level)} interval", "p"]]
    rows += [_line(f"  {METHODS[method]}", row) for method, row in found.comparison.to_dict("index").items()]
    share = f"{found.n_imputations} imputations, with {found.missing_information:.0%} of the information missing."
    text = " ".join([share, *(each.conclusion for each in found.shifts)]) if found.n_imputations else ""
    return ["", *columns(rows), *textwrap.wrap(text, _WIDTH)]


_PARTS = {
    "survival": _survival,
    "competing_events": _competing,
    "borrowing": _borrowing,
    "subgroups": _subgroups,
    "missing_covariates": _missing,
}


def render_summary(results: Results) -> str:
    lines, checks = [results.config["title"], ""], results.diagnostics
    lines += [
        f"{step['file']}: {step['left_out']:,} left out: {step['step']}"
        for step in results.data.flow
        if step["left_out"]
    ]
    words = results.endpoint.words
    for group, counts in results.statuses.items():
        tally = ", ".join(
            f"{count:,} {status}" for count, status in zip(counts, words["statuses"].values(), strict=True)
        )
        people = results.data.counts.loc[group].get("patients", sum(counts))
        size = f"{people:,} patients" + ("" if people == sum(counts) else f" in {sum(counts):,} rows")
        lines.append(f"{words['group_lines'][group]}: {size}, {tally}")
    box = ", ".join(f"{name} {number(size)}" for name, size in zip(GAMMAS, results.calibration.box, strict=True))
    lines += [
        "",
        *_effects(results),
        *(line for name in results.parts for line in _PARTS[name](results)),
        "",
        f"Calibrated: {box}",
    ]
    reach = results.sensitivity["tilting"].tipping.box
    width = reach.upper - reach.lower
    found = f"estimates {number(reach.smallest, width)} to {number(reach.largest, width)}"
    found += f", interval {interval(asdict(reach))}"
    lines.append(f"Over that box: {found if reach.reliable else 'the data are too thin to reach its edges'}")
    clipped, capped = checks.clipping.to_numpy().sum(), checks.weights["capped"].sum()
    lines.append(f"Clipped propensities: {clipped:,}. Capped weights: {capped:,}. Seed: {results.seed}.")
    if (spread := checks.splits)["n_rep"] > 1:
        lines.append(f"Standard deviation across the {spread['n_rep']:.0f} sample splits: {number(spread['sd'])}")
    for learner in results.learners.values():
        if chosen := ", ".join(f"{family} in {count}" for family, count in learner.families.items()):
            lines.append(f"Distribution of the {learner.model}, by fit: {chosen}")
    return printable([*lines, *notice_lines(results.notices), "", results.conclusion])
