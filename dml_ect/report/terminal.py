"""The summary that the command line prints."""

import textwrap
from typing import Any

from .._numbers import RATIO_NAMES, interval, number, p_value, percent, ratio

_WIDTH = 100


def columns(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip() for row in rows]


def notice_lines(notices: list[dict[str, Any]]) -> list[str]:
    shown = [f"{notice['level'].capitalize()}: {notice['message']}" for notice in notices if notice["level"] != "info"]
    return [line for text in shown for line in textwrap.wrap(text, _WIDTH, subsequent_indent="  ")]


def printable(lines: list[str]) -> str:
    """Join lines, without the control characters that a user's text may hold."""
    return "\n".join("".join(c if c.isprintable() else " " for c in line) for line in lines)


def _line(label: str, row: dict[str, Any]) -> list[str]:
    coef, se = (number(row[key], row["se"] / 10) for key in ("coef", "se"))
    return [label, coef, se, interval(row), p_value(row["pval"]) if "pval" in row else ""]


def render_summary(results: dict[str, Any]) -> str:
    config, primary = results["config"], results["primary"]
    lines = [config["title"], ""]
    lines += [
        f"{step['file']}: {step['left_out']:,} left out: {step['step']}"
        for step in results["data"]["flow"]
        if step["left_out"]
    ]
    for arm, count in results["data"]["counts"].items():
        tally = "{total:,} patients, {completed:,} completed, {dropped_out:,} dropped out".format(**count)
        lines.append(f"{arm.capitalize()}: {tally}")
    rows = [["", "estimate", "std err", f"{percent(config['level'])} interval", "p"], _line("Effect, primary", primary)]
    rows += [_line(f"  mean, {arm}", row) for arm, row in primary["arm_means"].items()]
    for name, row in primary.get("ratios", {}).items():
        value, ends = ratio(row)
        rows.append([f"  {RATIO_NAMES[name]}", value, "", ends, p_value(row["pval"])])
    rows.append(_line("Effect, jump to reference", results["j2r"]))
    box = ", ".join(f"{name} {number(size)}" for name, size in results["calibration"]["box"].items())
    reach = results["sensitivity"]["tilting"]["box_range"]
    clipped = sum(sum(counts.values()) for counts in results["diagnostics"]["clipping"].values())
    capped = sum(arm["capped"] for arm in results["diagnostics"]["weights"].values())
    lines += ["", *columns(rows), "", f"Calibrated: {box}"]
    width = reach["upper"] - reach["lower"]
    estimates = f"estimates {number(reach['smallest'], width)} to {number(reach['largest'], width)}"
    found = (
        f"{estimates}, interval {interval(reach)}" if reach["reliable"] else "the data are too thin to reach its edges"
    )
    lines.append(f"Over that box: {found}")
    lines.append(f"Clipped propensities: {clipped:,}. Capped weights: {capped:,}. Seed: {results['seed']}.")
    if (spread := results["diagnostics"]["splits"])["sd"] is not None:
        lines.append(f"Standard deviation across the {spread['n_rep']:.0f} sample splits: {number(spread['sd'])}")
    for learner in results["learners"].values():
        if chosen := ", ".join(f"{family} in {count}" for family, count in learner["families"].items()):
            lines.append(f"Distribution of the {learner['model']}, by fit: {chosen}")
    return printable([*lines, *notice_lines(results["notices"]), "", results["conclusion"]])
