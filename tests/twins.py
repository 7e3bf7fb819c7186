"""One set of patients, written as a trial and again as its own controls, by any route that files can take."""

import json

import numpy as np
import pandas as pd
import pyreadstat
import r_files

SCALES = {"MOOD": 20.0, "PAIN": 50.0}  # two outcomes, with their means at baseline
WEEKS = {"Week 4": 28, "Week 8": 56}


def patients(rng, n=90):
    """Return one row for each patient. Some lack the last visit, and some the one before it as well."""
    frame = pd.DataFrame({"ID": [f"P{number:03}" for number in range(n)], "AGE": rng.uniform(6, 14, n).round(1)})
    frame["MALE"], frame["STEROID"] = rng.random(n) < 0.5, rng.random(n) < 0.25
    frame["RATIO"], frame["STAGE"] = rng.integers(6, 11, n) / 10, rng.choice(["I", "II", "III"], n)
    frame["START"] = pd.Timestamp("2018-01-01") + pd.to_timedelta(rng.integers(0, 700, n), "D")
    attended = rng.choice([0, 1, 2], n, p=[0.1, 0.1, 0.8])
    for scale, mean in SCALES.items():
        frame[f"{scale}0"] = level = rng.normal(mean, mean / 8, n).round()
        for visit in (1, 2):
            level = level + (0.4 * frame["AGE"] + frame["MALE"] - mean / 8 + rng.normal(0, 2, n)).round()
            frame[f"{scale}{visit}"] = level.where(attended >= visit)
    return frame


def shifted(frame, shifts):
    return frame.assign(**{f"{scale}2": frame[f"{scale}2"] + shift for scale, shift in shifts.items()})


# Each kind of rule, and the patients who meet it.
RULES = {
    "none": (None, lambda f: f["AGE"] > 0),
    "min": ({"column": "RATIO", "min": 0.7}, lambda f: f["RATIO"] > 0.65),
    "max": ({"column": "AGE", "max": 12}, lambda f: f["AGE"] <= 12),
    "below": ({"column": "RATIO", "below": 0.9}, lambda f: f["RATIO"] < 0.85),
    "values": ({"column": "STAGE", "values": ["I", "II"]}, lambda f: f["STAGE"] != "III"),
    "except": ({"column": "STEROID", "except": ["Y"]}, lambda f: ~f["STEROID"]),
    "date": ({"column": "START", "min": "2018-06-01"}, lambda f: f["START"] >= "2018-06-01"),
    "baseline": ({"column": "BASE", "above": 18}, lambda f: f["MOOD0"] > 18),
}
WORDS = {"letters": ("MF", "YN"), "words": (("Male", "Female"), ("Yes", "No"))}
DATES = {
    "iso": lambda dates: dates.dt.strftime("%Y-%m-%d"),
    "day first": lambda dates: dates.dt.strftime("%d/%m/%Y"),
    "month first": lambda dates: dates.dt.strftime("%m/%d/%Y"),
    "digits": lambda dates: dates.dt.strftime("%Y%m%d").astype(float),
    "named month": lambda dates: dates.dt.strftime("%d %b %Y"),
    "zone": lambda dates: dates.dt.strftime("%Y-%m-%dT00:30:00+02:00"),
}


def baseline(frame, words, dates):
    sexes, answers = WORDS[words]
    table = frame[["ID", "AGE", "RATIO", "STAGE"]].assign(START=DATES[dates](frame["START"]))
    return table.assign(SEX=np.where(frame["MALE"], *sexes), STEROID=np.where(frame["STEROID"], *answers))


def change(frame, scale, visit):
    return frame[f"{scale}{visit}"] - frame[f"{scale}0"]


def wide(frame, words, dates):
    """Return a table with a row for each patient, and the keys that read each outcome from it."""
    table = baseline(frame, words, dates)
    for scale in SCALES:
        table[f"{scale}BL"], table[f"{scale}CH"] = frame[f"{scale}0"], change(frame, scale, 2)
    return table, {scale: {"rename": {f"{scale}BL": "BASE", f"{scale}CH": "CHG"}} for scale in SCALES}


def long(frame, words, dates):
    """Return a row for each patient, outcome and visit, as ADaM has them."""
    parts = [
        baseline(frame, words, dates).assign(
            PARAMCD=scale, AVISIT=name, BASE=frame[f"{scale}0"], CHG=change(frame, scale, visit)
        )
        for scale in SCALES
        for visit, name in enumerate(["Baseline", *WEEKS])
    ]
    visit = {"column": "AVISIT", "value": "Week 8"}
    keys = {scale: {"filter": {"PARAMCD": scale}, "visit": visit} for scale in SCALES}
    return pd.concat(parts).dropna(subset="CHG").sort_values("ID", kind="stable"), keys


def dated(frame, words, dates):
    """Return a row for each dated visit, as a registry has them. One is long before the index, and one lacks scores."""
    parts = []
    for visit, day in [(0, -400), (0, -6), (None, -1), (1, 31), (2, 47)]:
        scores = {scale: np.nan if visit is None else frame[f"{scale}{visit}"] + 9 * (day == -400) for scale in SCALES}
        when = DATES[dates](frame["START"] + pd.Timedelta(days=day))
        parts.append(baseline(frame, words, dates).assign(DATE=when, **scores))
    timeline = {"time": "DATE", "index": "START", "windows": {"Week 8": {"day": 56, "within": [10, 3]}}}
    return pd.concat(parts), {scale: {"timeline": timeline | {"measures": {scale: scale}}} for scale in SCALES}


LAYOUTS = {"wide": wide, "long": long, "dated": dated}


def _write_json(table, path):
    columns = [{"name": name, "dataType": "float" if table[name].dtype.kind == "f" else "string"} for name in table]
    rows = table.astype(object).where(table.notna(), None).to_numpy().tolist()
    path.write_text(json.dumps({"records": len(table), "name": "DATA", "columns": columns, "rows": rows}))


def _write_stata(table, path):
    """Stata's own type for a number has single precision."""
    table.astype(dict.fromkeys({"AGE", "RATIO"} & set(table), "float32")).to_stata(path, write_index=False)


FORMATS = {
    "csv": lambda table, path: table.to_csv(path, index=False),
    "txt": lambda table, path: table.to_csv(path, index=False, sep=";", decimal=",", encoding="utf-16"),
    "xlsx": lambda table, path: table.to_excel(path, index=False),
    "parquet": lambda table, path: table.to_parquet(path, index=False),
    "json": _write_json,
    "xpt": lambda table, path: pyreadstat.write_xport(table, str(path)),
    "sav": lambda table, path: pyreadstat.write_sav(table, str(path)),
    "dta": _write_stata,
    "rds": lambda table, path: r_files.write_rds(path, dict(table.items()), len(table)),
}


def write(table, folder, name, kind):
    FORMATS[kind](table.reset_index(drop=True), folder / f"{name}.{kind}")
    return f"{name}.{kind}"
