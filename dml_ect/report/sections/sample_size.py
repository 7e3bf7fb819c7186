"""The sample size of a planned trial, and what its controls allow."""

import math
from collections.abc import Iterator
from typing import Any

import pandas as pd

from ...analyses.methods import Methods
from ...common.numbers import number, percent
from ...plots.published import power_plot
from .. import tables as t
from ..document import Block, Figure, Paragraph
from ..tables import SHOWN, STYLE, Row, Table


def _size(size: int | None) -> str:
    return "out of reach" if size is None else f"{size:,}"


def _named(found: Row) -> dict[str, Any]:
    return {"All the controls": found} | {
        name: each for name, each in found["by_registry"].items() if "error" not in each
    }


def sentences(d: Methods, found: Row) -> str:
    def size(value: float) -> str:
        return f"{number(value)} {d.words['unit'] or ''}".strip()

    lost = (
        f"would be censored by {d.words['horizon']}, had they no event" if "horizon" in d.words else "lack the outcome"
    )
    ratio = f" (a constant hazard ratio of {number(found['hazard_ratio'])})" if found["hazard_ratio"] else ""
    alpha = float(f"{1 - found['level']:.3g}")
    aim = f"{percent(found['power'])} power at the two-sided {percent(alpha)} level"
    text = (
        f"The trial is to find an effect of {size(found['effect'])}{ratio}, if {found['dropout']:.0%} of its patients "
        f"{lost}. "
    )
    text += (
        f"No number of patients gives {aim}."
        if found["sample_size"] is None
        else f"For {aim}, it needs {found['sample_size']:,} patients."
    )
    if not math.isclose(found["level"], d.settings["level"], abs_tol=1e-14):
        text += (
            f" That level allows for the multiplicity of {1 + len(d.settings['outcomes'])} outcomes: at it, the "
            "primary one is significant whatever the others show."
        )
    if found["bias"] is not None:
        needed = found["sample_size_under_bias"]
        how = "No number keeps" if needed is None else f"It needs {needed:,} to keep"
        text += f" {how} that power if a bias of {size(found['bias'])} must be subtracted from the estimate."
    if found["enrolled"]:
        text += f" Its {found['enrolled']:,} patients give a power of {found['power_as_enrolled']:.0%}."
    most = "over 99.9%" if found["most_power"] > 0.999 else f"at most {found['most_power']:.1%}"
    return f"{text} With these controls, a very large trial has a power of {most}."


def power_table(d: Methods, found: Row) -> Table:
    rows = [
        row
        | {"controls": name, STYLE: "strong" * (row is found)}
        | {SHOWN: {key: _size(row.get(key)) for key in ("sample_size", "sample_size_under_bias")}}
        for name, row in _named(found).items()
    ]
    columns = [t.text("Controls", "controls"), t.count("n", "patients"), t.count("Effective size", "ess")]
    columns += [
        t.number(f"Their {d.words['mean']}{d.words['in_unit']}", "control_mean"),
        t.share("Most power", "most_power"),
    ]
    columns.append(t.count("Trial patients needed", "sample_size"))
    columns += [t.count("To withstand the bias", "sample_size_under_bias")] * (found["bias"] is not None)
    note = (
        "The controls are weighted to resemble the trial. The trial’s outcomes are taken to vary as theirs do, and the "
        "power allows for the sampling error of both groups."
    )
    return Table("power", "The sample size, and the power that the controls allow", columns, rows, note)


def blocks(d: Methods, found: Row) -> Iterator[Block]:
    yield Paragraph(sentences(d, found))
    yield power_table(d, found)
    curves = {name: pd.DataFrame(row["curve"]) for name, row in _named(found).items()}
    if found["bias"] is not None:
        curves["All the controls, under the bias"] = curves["All the controls"].assign(
            power=lambda curve: curve["power_under_bias"]
        )
    yield Figure("power_curve", "Power against the size of the trial", power_plot(curves, found["power"]))
