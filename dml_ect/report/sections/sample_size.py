"""The sample size of a planned trial, and what its controls allow."""

import math
from collections.abc import Iterator

import pandas as pd

from ...analyses.planning.methods import Methods
from ...common.numbers import number, percent
from ...plots.published import power_plot
from .. import tables as t
from ..document import Block, Figure, Paragraph
from ..tables import SHOWN, Row, Table


def _size(size: int | None) -> str:
    """Return a sample `size` as text. None means that no size is enough."""
    return "out of reach" if size is None else f"{size:,}"


def _named(planning: Row) -> dict[str, Row]:
    """Return the calculation for all the controls, and for each registry that has one, by their titles."""
    return {"All the controls": planning} | {
        name: each for name, each in planning["by_registry"].items() if "error" not in each
    }


def sentences(methods: Methods, planning: Row) -> str:
    """Return the sentences on how many patients the trial needs. `planning` is that entry of ``plan.json``."""

    def size(value: float) -> str:
        return f"{number(value)} {methods.words.unit or ''}".strip()

    lost = (
        f"would be censored by {methods.words.horizon}, had they no event"
        if methods.words.horizon
        else "lack the outcome"
    )
    ratio = f" (a constant hazard ratio of {number(planning['hazard_ratio'])})" if planning["hazard_ratio"] else ""
    alpha = float(f"{1 - planning['level']:.3g}")
    aim = f"{percent(planning['power'])} power at the two-sided {percent(alpha)} level"
    text = (
        f"The trial is to find an effect of {size(planning['effect'])}{ratio}, if {planning['dropout']:.0%} of its "
        f"patients {lost}. "
    )
    text += (
        f"No number of patients gives {aim}."
        if planning["sample_size"] is None
        else f"For {aim}, it needs {planning['sample_size']:,} patients."
    )
    if not math.isclose(planning["level"], methods.settings["level"], abs_tol=1e-14):
        text += (
            f" That level allows for the multiplicity of {1 + len(methods.settings['outcomes'])} outcomes: at it, the "
            "primary one is significant whatever the others show."
        )
    if planning["bias"] is not None:
        needed = planning["sample_size_under_bias"]
        how = "No number keeps" if needed is None else f"It needs {needed:,} to keep"
        text += f" {how} that power if a bias of {size(planning['bias'])} must be subtracted from the estimate."
    if planning["enrolled"]:
        text += f" Its {planning['enrolled']:,} patients give a power of {planning['power_as_enrolled']:.0%}."
    most = "over 99.9%" if planning["most_power"] > 0.999 else f"at most {planning['most_power']:.1%}"
    return f"{text} With these controls, a very large trial has a power of {most}."


def power_table(methods: Methods, planning: Row) -> Table:
    """Return the table of the power and the sample size that the controls allow."""
    rows = [
        dict(row)
        | {"controls": name, **t.strong_if(row is planning)}
        | {SHOWN: {key: _size(row.get(key)) for key in ("sample_size", "sample_size_under_bias")}}
        for name, row in _named(planning).items()
    ]
    columns = [t.text("Controls", "controls"), t.count("n", "patients"), t.count("Effective size", "ess")]
    columns += [
        t.number(f"Their {methods.words.mean}{methods.words.in_unit}", "control_mean"),
        t.share("Most power", "most_power"),
    ]
    columns.append(t.count("Trial patients needed", "sample_size"))
    if planning["bias"] is not None:
        columns.append(t.count("To withstand the bias", "sample_size_under_bias"))
    note = (
        "The controls are weighted to resemble the trial. The trial’s outcomes are taken to vary as theirs do, and the "
        "power allows for the sampling error of both groups."
    )
    if planning.get("of_sources"):
        note += " It also allows for the differences between the controls’ sites or registries."
    return Table("power", "The sample size, and the power that the controls allow", columns, rows, note)


def blocks(methods: Methods, planning: Row) -> Iterator[Block]:
    """Yield the plan's paragraph, table and figure on the sample size."""
    yield Paragraph(sentences(methods, planning))
    yield power_table(methods, planning)
    curves = {name: pd.DataFrame(row["curve"]) for name, row in _named(planning).items()}
    if planning["bias"] is not None:
        curves["All the controls, under the bias"] = curves["All the controls"].assign(
            power=lambda curve: curve["power_under_bias"]
        )
    yield Figure("power_curve", "Power against the size of the trial", power_plot(curves, planning["power"]))
