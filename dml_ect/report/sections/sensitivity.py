"""How far the assumptions can fail: benchmarks, tipping points, and other strategies for the unobserved outcomes."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...analyses.sensitivity.tipping_results import TippingPoint
from ...common.labels import capital
from ...common.numbers import multiple, number
from ...plots.shifts import shift_panels
from .. import tables as t
from ..document import Block, Figure, Heading, Paragraph, Part, pointer
from ..tables import SHOWN, STYLE, Column, Row, Table, by_label, records, row_of
from .controls import account_of
from .facts import Facts, present
from .notices import greek

STRATEGIES = {
    "primary": ("Missing at random (primary)", "Go on like similar trial patients"),
    "copy_increments": ("Copy increments", "Keep the effect reached at their last visit"),
    "copy_reference": ("Copy reference", "Go on like controls with the same history"),
    "j2r": ("Jump to reference", "Lose the benefit of treatment"),
}
_UNTIPPED = {
    "not_within_support": "no shift that can be tested is enough",
    "never_significant": "not significant to begin with",
    "no_effect": "has no effect here",
    "unreliable": "cannot be judged",
}


def _gamma(parameter: str) -> str:
    """Return the name of the gamma that concerns the same outcomes as a `parameter`."""
    return parameter.replace("delta", "gamma")


def patients_of(facts: Facts) -> dict[str, str]:
    """Return whose outcomes each gamma concerns."""
    return dict.fromkeys(("gamma_s", "delta_s"), facts.words.selected) | facts.words.unobserved


def _shift(facts: Facts, value: float) -> str:
    """Return a shift in the outcome's units as text, with its direction."""
    return (
        f"{facts.results.endpoint.written(number(abs(value), facts.precision))} "
        f"{facts.words.higher if value > 0 else facts.words.lower}"
    )


def _benchmark_of(facts: Facts, parameter: str) -> str:
    """Return the name of the benchmark of which a `parameter`'s tipping point is a multiple."""
    calibrated = facts.results.calibration.summary
    special = account_of(facts.methods).benchmark_of(parameter)
    if special or _gamma(parameter) not in calibrated.index:
        return special or "the benchmarks"
    name, gamma = calibrated.loc[_gamma(parameter), ["benchmark", "gamma"]]
    return facts.names.label(name) if np.isfinite(gamma) else "the most that can be tested"


def tipping_row(facts: Facts, point: TippingPoint) -> dict[str, Any]:
    """Return the row of a tipping `point`, with whose outcomes it concerns and its benchmark."""
    name = point.parameter
    return row_of(vars(point)) | {
        "patients": patients_of(facts).get(_gamma(name), "All together, least favourably" if name == "joint" else name),
        "benchmark": _benchmark_of(facts, name),
        "noisy": _gamma(name) in facts.results.calibration.noisy,
        SHOWN: {} if point.status == "tips" else {"mean_shift": _UNTIPPED[point.status], "multiple": ""},
    }


def shift_column(facts: Facts, title: str) -> Column:
    """Return a table's column for the shift of the unobserved mean that goes with each tipping point."""
    return Column(title, ("mean_shift",), lambda row: _shift(facts, row["mean_shift"]), numeric=False)


def _multiple(row: Row) -> str:
    """Return the cell that gives a tipping point as a multiple of its benchmark, starred if that is noisy."""
    if row["multiple"] is None:
        return t.NOTHING
    times = "over 100" if row["multiple"] > 100 else multiple(row["multiple"])
    return f"{times} × {row['benchmark']}" + ("*" if row["noisy"] else "")


def benchmarks(facts: Facts) -> Table | None:
    """Return the table of the effect at each calibrated gamma, of either sign. It is None if there is no such gamma."""
    calibration, at_benchmarks = facts.results.calibration, records(facts.results.by_shift.query("benchmark"))
    rows, marks = [], set[str]()
    for name, summary in by_label(calibration.summary).items():
        ends = [row for row in at_benchmarks if row["parameter"] == name]
        if len(ends) != 2:
            continue
        mark = ("*" if name in calibration.noisy else "") + ("†" if summary["gamma"] is None else "")
        marks.update(mark)
        shown = {"benchmark": facts.names.label(summary["benchmark"]) + mark}
        if not any(end["reliable"] for end in ends):
            shown["shift_down"] = "too far to test"
        row = {"patients": patients_of(facts)[name], "benchmark": summary["benchmark"], SHOWN: shown}
        for side, end in zip(("down", "up"), ends, strict=True):
            row |= {f"{key}_{side}": end[key] if end["reliable"] else None for key in ("shift", "coef")}
        rows.append(row)

    def pair(title: str, key: str) -> Column:
        def write(row: Row) -> str:
            values = row[f"{key}_down"], row[f"{key}_up"]
            return " or ".join(
                "too far to test" if value is None else number(value, facts.precision) for value in values
            )

        return Column(title + facts.words.in_unit, (f"{key}_down", f"{key}_up"), write)

    columns = [t.text("Patients whose outcome is unobserved", "patients"), t.text("Benchmark", "benchmark")]
    columns += [pair("It would move their mean by", "shift"), pair("The effect would then be", "coef")]
    note = (
        "Selection on the outcome itself, of either sign, as strong as selection on the benchmark. That is a worst "
        "case: a confounder that is as strong predicts the outcome only in part."
    )
    if "*" in marks:
        note += " * No stronger than shuffled covariates can be, so it says little."
    if "†" in marks:
        note += " † No selection on the outcome is as strong, so the most that the data can test stands in."
    return Table("benchmarks", "Worst case: selection on the outcome itself", columns, rows, note) if rows else None


def strategies(facts: Facts) -> Table | None:
    """Return the table of the reference-based analyses. It is None if they could not differ from the primary one."""
    effects = facts.results.effects
    rows = [
        row_of(effects[key].numbers) | {"strategy": name, "meaning": meaning, **t.strong_if(key == "primary")}
        for key, (name, meaning) in STRATEGIES.items()
        if key in effects
    ]
    columns = [
        t.text("Assumption", "strategy"),
        t.text(facts.words.unobserved["gamma_r1"], "meaning"),
        *facts.estimate_columns(),
    ]
    note = (
        "These ask what happens if the benefit ends with treatment, which is another estimand than the primary one. "
        "Their standard errors are the estimator’s own. Reference-based multiple imputation would give larger ones."
    )
    title = f"Supplementary analyses: reference-based estimands{facts.words.in_unit}"
    return Table("strategies", title, columns, rows, note) if facts.trial_dropout and len(rows) > 1 else None


def _together(facts: Facts) -> str:
    """Return the text on what happens if all the assumptions fail at once."""
    tipping = facts.results.sensitivity["tilting"].tipping
    box, times, tips = tipping.box, tipping.get("joint").multiple, ""
    if np.isfinite(times) and times:
        tips = f"If the assumptions fail together, significance is lost at {multiple(times)} times those sizes. "
    if not box.reliable:
        return f"{tips}The data are too thin to bound the effect when all fail as far as their benchmarks."
    smallest, lower, upper = (number(each, facts.precision) for each in (box.smallest, box.lower, box.upper))
    return (
        f"{tips}With each anywhere up to its calibrated size, the estimate lies between {smallest} and "
        f"{facts.size(box.largest)} ({facts.level} interval {lower} to {upper})."
    )


def section(facts: Facts) -> Iterator[Block]:
    """Yield the section on the sensitivity analyses."""
    results = facts.results
    whose = " of patients with the same covariates" if facts.methods.adjusted else ""
    parts: list[Part] = [
        f"The primary analysis assumes that unobserved outcomes are like the observed ones{whose}. The data cannot "
        "show whether they are. "
    ]
    if len(results.by_shift):
        parts += pointer("by_shift", "lets each assumption fail alone.")
    if len(results.bias_benchmarks) > 1:
        parts += pointer("bias_benchmarks", "has the benchmarks that the data give.")
    if benchmarks(facts):
        parts += pointer(
            "benchmarks", f"calibrates selection on the outcome by the measured covariates. {_together(facts)}"
        )
    yield Heading("sensitivity", "Sensitivity and supplementary analyses")
    yield Paragraph(*parts)
    if len(results.by_shift):
        drift = results.borrowing.gamma_s.difference if results.borrowing else None
        labels = f"Shift in their {facts.words.mean}{facts.words.in_unit}", facts.words.effect_axis
        figure = shift_panels(results.by_shift, patients_of(facts), *labels, results.level, results.null, drift)
        note = "The effect is significant where the band clears the dashed line. Untestable shifts are left out."
        yield Figure("by_shift", "The effect if unobserved outcomes differ from what is assumed", figure, note)
    yield from tables(facts)


def _family_rows(facts: Facts, family: str, gains: bool) -> Iterator[Row]:
    """Yield a row for each parameter of a `family`, and one for all together if that says anything.

    The rows are of `gains` of significance, or else of its loss.
    """
    tipping = facts.results.sensitivity[family].tipping
    if gains and not tipping.toward_significance:
        yield {STYLE: "indented", SHOWN: {"patients": "All", "mean_shift": "significant to begin with"}}
    for point in tipping.toward_significance if gains else tipping.points:
        name = point.parameter
        has_multiple = family != "delta" and point.status != "no_effect" and len(facts.results.calibration.table)
        if point.criterion == "estimate" or (name == "joint" and not has_multiple):
            continue
        more = {"value": point.values.get(name), "reaches_null": tipping.get(name, "estimate").mean_shift}
        row = tipping_row(facts, point) | row_of(more) | {"analysis": family, STYLE: "indented"}
        if family == "delta":
            row["multiple"] = None
        if family == "own" and name not in patients_of(facts):
            row["benchmark"] = "its plausible size"
        if row["mean_shift"] is None and row["value"] is not None:  # a parameter of a user's own score
            row[SHOWN] = {"mean_shift": f"{name} = {number(point.values[name])}"}
        for gained in tipping.toward_significance if point.status == "never_significant" else ():
            if gained.parameter == name and np.isfinite(gained.mean_shift):
                text = f"not significant, but would be at {_shift(facts, gained.mean_shift)}"
                row[SHOWN] = {"mean_shift": text, "multiple": ""}
        yield row


def tipping_table(facts: Facts) -> Table:
    """Return the table of the tipping points of every family of scores."""
    results = facts.results
    titles = {"tilting": "Tilting", "delta": "Delta adjustment"}
    if not facts.methods.has_tilts:
        del titles["tilting"]
    if facts.trial_dropout and "j2r" in results.sensitivity:
        titles["j2r"] = "Jump to reference (supplementary)"
    if "own" in results.sensitivity:
        titles["own"] = results.effects["own"].title
    rows: list[Row] = []
    gains = bool(results.sensitivity["tilting"].tipping.toward_significance)
    for family, title in titles.items():
        rows += [{STYLE: "section", SHOWN: {"patients": title}}, *_family_rows(facts, family, gains)]
    fields = "patients", "analysis", "parameter", "value"
    columns = [
        Column("Analysis, and whose outcomes depart", fields, lambda row: row["patients"], numeric=False),
        shift_column(facts, "Significance is gained at" if gains else "Significance is lost at"),
    ]
    columns += [t.number("The same shift, as a factor on their hazard", key) for key in results.endpoint.readings]
    if len(results.calibration.table):
        columns.append(Column("As a multiple of the benchmark", ("multiple", "benchmark"), _multiple, numeric=False))
    reaches = f"The estimate reaches {results.null:g} at"
    columns.append(Column(reaches, ("reaches_null",), lambda row: _shift(facts, row["reaches_null"]), numeric=False))
    note = "Each shift is in the mean of the unobserved outcomes."
    if "tilting" in titles:
        note += (
            " Tilting reweights their distribution, and the delta adjustment adds a constant, so the two can differ."
        )
    if any(row.get("noisy") and row["multiple"] for row in rows):
        note += " * The benchmark is no larger than noise."
    return Table("tipping_points", "Tipping points of each sensitivity analysis", columns, rows, note)


def _deltas(facts: Facts) -> Iterator[Table]:
    """Yield the effect by the trial's shifts and the controls', at the delta_s nearest zero, or else by delta_s."""
    results, grid = facts.results, present(facts.results.sensitivity["delta"].table)
    across, held = ("delta_r0", grid["delta_s"].iloc[0]) if "delta_r0" in grid else ("delta_s", 0.0)
    if len(grid) < 2:
        return

    def column(shift: float) -> Column:
        coef, pval, reliable = (f"{name} at {across} = {shift:g}" for name in ("coef", "pval", "reliable"))

        def write(row: Row) -> str:
            marks = ("*" if row[pval] >= 1 - results.level else "") + ("" if row[reliable] else "†")
            return f"{number(row[coef], facts.precision)}{marks}"

        return Column(f"{shift:g}", (coef, pval, reliable), write)

    rows = [
        {"delta_r1": shift}
        | {
            f"{name} at {across} = {cell[across]:g}": cell[name]
            for cell in cells.to_dict("records")
            for name in ("coef", "pval", "reliable")
        }
        for shift, cells in grid.groupby("delta_r1")
    ]
    whose = {key: (text[0].lower() + text[1:]).removeprefix("the ") for key, text in patients_of(facts).items()}
    first = Column(f"Added to {whose['gamma_r1']}", ("delta_r1",), lambda row: f"{row['delta_r1']:g}", numeric=False)
    note = f"Each column adds its amount to the {whose[_gamma(across)]}."
    if (grid["pval"] >= 1 - results.level).any():
        note += " * Not significant."
    if not grid["reliable"].all():
        note += " † An impossible shift, or unreliable."
    if held:
        note += f" {held:g} is added throughout to the {whose['gamma_s']}."
    columns = list(map(column, np.unique(grid[across])))
    if facts.trial_dropout or grid["delta_r1"].any():
        columns.insert(0, first)
    yield Table("deltas", f"The effect under delta adjustment{facts.words.in_unit}", columns, rows, note)


def _covariates(facts: Facts) -> Iterator[Table]:
    """Yield the table of the departure that each covariate suggests."""
    calibration, rows = facts.results.calibration, dict[str, dict[str, Any]]()
    for each in records(calibration.table):
        row = rows.setdefault(each["covariate"], {"covariate": each["covariate"]})
        row |= {each["parameter"]: each["gamma"], f"{each['parameter']} partial_r2": each["partial_r2"]}
    dropout = capital(facts.words.dropout)
    titles = {
        "gamma_s": "Trial participation",
        "gamma_r0": f"{dropout} among controls",
        "gamma_r1": f"{dropout} in the trial",
    }
    titles = {name: title for name, title in titles.items() if any(name in row for row in rows.values())}

    gammas = calibration.table["gamma"].to_numpy(dtype=float)
    precision = float(gammas[np.isfinite(gammas)].max(initial=0.0))

    def column(name: str) -> Column:
        def write(row: Row) -> str:
            explained = row.get(f"{name} partial_r2")
            return ("too strong" if row[name] is None else number(row[name], precision)) + (
                "" if explained is None else f" ({explained:.3f})"
            )

        return Column(f"{titles[name]} ({greek(name)})", (name, f"{name} partial_r2"), write)

    noise = {"covariate": "Shuffled covariates"} | row_of(
        calibration.summary.loc[list(titles), "noise_gamma"].to_dict()
    )
    note = (
        "Each γ is the log odds ratio of selection, per unit of outcome, that is as strong as the covariate. Its "
        "partial R² is in brackets. Shuffled covariates reach the last row one time in twenty."
    )
    if rows:
        columns = [facts.labelled("Covariate", "covariate"), *map(column, titles)]
        yield Table(
            "covariate_benchmarks", "Each covariate as the benchmark for γ", columns, [*rows.values(), noise], note
        )


def further(facts: Facts) -> Iterator[Block]:
    """Yield the appendix's tables and figures of the tipping points."""
    results = facts.results
    view: dict[str, Any] = {"level": results.level, "null": results.null}
    yield tipping_table(facts)
    yield from filter(None, [benchmarks(facts)])
    yield from _deltas(facts)
    yield from _covariates(facts)
    tilting = results.sensitivity["tilting"]
    varying = [name for name, values in tilting.shown.axes.items() if len(values) > 1]
    if len(varying) > 1:
        reach = results.by_shift.query("benchmark").groupby("parameter")["coef"].agg(np.ptp)
        x, y = sorted(varying, key=lambda name: -reach.get(name, 0.0))[:2]
        note = (
            f"The two that matter most. {account_of(facts.methods).parameters}. The calibrated box reaches to the "
            "benchmarks, and each white mark is as strong as one covariate, against the result."
        )
        if tilting.shown is not tilting.grid:
            note += " Only the range that the data can test is shown."
        elif results.request.inference == "bootstrap":
            note += f" Intervals come from {results.request.n_boot} bootstrap refits."
        yield Figure(
            "contour", "The effect when two assumptions fail together", tilting.shown.plot_contour(x, y, **view), note
        )
    if "own" in results.sensitivity:
        figure, title = results.sensitivity["own"].shown.plot_curves(**view), results.effects["own"].title
        yield Figure(
            "own", f"The effect along each parameter of {title}", figure, results.sensitivity["own"].tipping.conclusion
        )


def tables(facts: Facts) -> list[Table]:
    """Return the table of the effect under each strategy for dropout, if there is any."""
    return list(filter(None, [strategies(facts)]))
