"""Placeholders, incomplete values and codes that differ between the sources. Each has a stored case, and others."""

import gzip

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, accepting, analyze, fit, load, make_data, messages, result, stops, trial_frame, write_config
from ingest.test_meaning import apart, case, model_of, two_files, warned
from r_files import integers, vector

from dml_ect import DoubleMLECTData, make_ect_data, read_table
from dml_ect.cli import main
from dml_ect.datasets import get_design
from dml_ect.ingest.values.covariates import encode
from dml_ect.simulation.designs.built_in import BUILT_IN

CASES = ROOT / "tests" / "cases"
NEW_CHECKS = {"stands_apart", "unknown_level", "incomplete_dates", "blank_entry", "day_count"}
TIMED = {"outcome": "time", "event": "status", "horizon": 300, "time_unit": "days", "covariates": ["age"]}


@pytest.mark.parametrize(
    ("name", "code", "text", "right"),
    [
        ("masked-age", "stands_apart", "'AGE' is 300 for 13 external controls", 0.458),
        ("zero-for-missing", "stands_apart", "'HGB' is 0 for 45 external controls", 0.082),
        ("some-rows-other-unit", "stands_apart", "'CREAT' is 47 to 138 for 21 external controls", 0.024),
        ("placeholder-date", "stands_apart", "'END_DATE' is 2999-12-31 for 40 external controls", -1.714),
        ("unknown-as-level", "unknown_level", "'STAGE' is 'Unknown' for 194 patients", -0.067),
        ("month-only-dates", "incomplete_dates", "'END_DATE' gives only the month for 506 patients", -0.495),
        ("blank-entry", "blank_entry", "empty for 289 patients among the controls", None),
    ],
)
def test_one_finding_names_the_cause_also_before_unblinding(name, code, text, right, capsys):
    assert text in stops(code, case, name) and not warned(case(name, "right"))
    assert main(["check", str(CASES / name / "config.yaml")]) == 1
    assert " ".join(capsys.readouterr().out.split()).count(text) == 1
    assert right is None or model_of(name, "right").coef[0] == pytest.approx(right, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "right", "within"),
    [
        ("hash-header", 1.575, 1e-3),
        ("r-matrix", 1.220, 1e-3),
        ("month-only-dates", -0.495, 0.02),
        ("dates-plus-one", 0, 1e-9),
    ],
)
def test_the_right_value(name, right, within):
    assert model_of(name, accept=accepting("incomplete_dates")).coef[0] == pytest.approx(right, abs=within)


def with_covariate(draw, spoil=None, count=25, source=0):
    frame, rng = trial_frame(500), np.random.default_rng(1)
    values, rows = draw(rng, len(frame)).astype(float), np.flatnonzero(frame["arm"] == source)[:count]
    values[rows] = values[rows] if spoil is None else spoil(values[rows])
    return make_data(frame.assign(lab=values), ["age", "lab"])


@pytest.mark.parametrize(
    ("draw", "spoil", "count", "source", "text"),
    [
        (lambda rng, n: rng.normal(170, 9, n).round(), lambda v: v / 100, 1, 0, "for 1 external control,"),
        (lambda rng, n: rng.normal(170, 9, n).round(), lambda v: v / 2.54, 12, 1, "for 12 trial patients"),
        (lambda rng, n: rng.normal(13, 1.5, n).round(1), lambda v: 0, 200, 0, "is 0 for 200"),
        (lambda rng, n: rng.lognormal(5.4, 0.4, n).round(), lambda v: 0, 40, 0, "is 0 for 40"),
        (lambda rng, n: rng.lognormal(4.7, 0.25, n).round(), lambda v: v / 18, 30, 0, "for 30 external"),
        (lambda rng, n: rng.choice([70, 80, 90, 100], n), lambda v: 0, 10, 0, "is 0 for 10"),
        (lambda rng, n: rng.normal(60, 8, n).round(), lambda v: np.resize([0, 150], len(v)), 20, 0, "is 0 or 150"),
    ],
)
def test_other_values_that_stand_apart(draw, spoil, count, source, text):
    assert text in stops("stands_apart", with_covariate, draw, spoil, count, source)
    assert not warned(with_covariate(draw))


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng, n: rng.lognormal(9, 1, n).round() * (rng.random(n) < 0.4),
        lambda rng, n: rng.lognormal(0, 0.5, n) * (rng.random(n) < 0.7),
        lambda rng, n: rng.negative_binomial(0.5, 0.1, n),
        lambda rng, n: rng.standard_t(3, n),
        lambda rng, n: (rng.gamma(2, 10, n) / 5).round() * 5,
        lambda rng, n: rng.normal(size=n) + 4 * (rng.random(n) < 0.3),
        lambda rng, n: np.resize([*[0] * 30, 0.125, 0.5, 1, 2, 3, 4, 5, 6, *[10, 20] * 4, 30, 40], n),
    ],
    ids=["earnings", "costs", "nodes", "heavy tails", "rounded", "two modes", "cigarettes"],
)
def test_skewed_covariates_and_true_zeros_pass(draw):
    assert not messages(with_covariate(draw), "stands_apart")


def test_an_outcome_or_an_earlier_visit_can_stand_apart(frame, tmp_path, capsys):
    spoilt = frame["y"].mask((frame["arm"] == 0) & (frame.index % 20 == 0), 250)
    assert "'y' is 250" in stops("stands_apart", make_data, frame.assign(y=spoilt))
    assert "'y1' is 250" in stops("stands_apart", make_data, frame.assign(y1=spoilt), earlier_cols=["y1"])
    frame.assign(y=spoilt).to_csv(tmp_path / "trial.csv", index=False)
    assert main(["check", str(write_config(tmp_path, {}))]) == 1 and "'y' is 250" in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.parametrize("design", BUILT_IN)
def test_the_built_in_designs_raise_none_of_these_findings(design):
    chosen, frame = get_design(design), make_ect_data(400, design, return_type="DataFrame", random_state=0)
    options = chosen.follow_up() | {"earlier_cols": chosen.earlier_visits(), "trial_value": 1, "control_value": 0}
    covariates = [name for name in frame if name.startswith("X") or name in ("age", "baseline_score")]
    assert not warned(DoubleMLECTData(frame, "y", "d", covariates, **options)) & NEW_CHECKS


@pytest.mark.parametrize("level", ["UNK", "[Not Available]", "9 - Missing", "Unknown/not stated", "NX", "?", "NA", 99])
def test_other_spellings_of_an_unknown_level(frame, level):
    stage = pd.Series(frame.index % 3 + 1).astype(type(level)).mask(frame.index % 5 == 0, level)
    assert str(level) in stops("unknown_level", make_data, frame.assign(stage=stage), ["stage"], categorical="stage")


def test_a_level_that_means_something_or_is_rare_is_no_warning(frame):
    levels = np.resize(["None", "Other", "Not applicable", "No"], len(frame))
    region, rare = (
        np.resize(["NA", "EU"], len(frame)),
        frame["site"].mask(frame.index == frame.index[frame["arm"] == 0][0], "Unknown"),
    )
    data = make_data(frame.assign(prior=levels, region=region, site=rare), ["prior", "region", "site"])
    assert not warned(data) and messages(data, "unknown_level").count("Covariate") == 1


def dated(n=400):
    """Times to event in whole days, with their dates."""
    rng = np.random.default_rng(0)
    frame = trial_frame(n)[["age", "arm"]].assign(
        time=rng.exponential(300, n).round() + 1, status=1 * (rng.random(n) < 0.7)
    )
    start = pd.Timestamp("2016-01-01") + pd.to_timedelta(rng.integers(0, 1200, n), "D")
    return frame.assign(
        start=start.astype(str), end=(start + pd.to_timedelta(frame["time"].to_numpy(), "D")).astype(str)
    )


def from_dates(frame, accept=None):
    options = {"event_col": "status", "horizon": 300, "time_unit": "days", "origin_col": "start"}
    return DoubleMLECTData(frame.drop(columns="time"), "end", "arm", ["age"], **options, accept=accept)


@pytest.mark.parametrize(("column", "date"), [("start", "1900-01-01"), ("end", "9999-12-31"), ("end", "2040-01-01")])
def test_other_placeholder_dates(column, date):
    frame = dated()
    assert not warned(from_dates(frame))
    frame.loc[(frame["arm"] == 0) & (frame.index % 15 == 0), column] = date
    assert f"{column!r} is {date}" in stops("stands_apart", from_dates, frame)


def test_an_end_before_the_origin_is_named_as_a_date():
    with pytest.raises(ValueError, match="negative for 1 patient: it is '1900-01-01'"):
        from_dates(dated().assign(end=lambda frame: frame["end"].mask(frame.index == 5, "1900-01-01")))


@pytest.mark.parametrize("spelling", ["%Y-%m", "%m/%Y", "%b %Y", "%Y-%m-UK", "UN%b%Y", "%Y-%m-00"])
def test_a_date_without_its_day_is_the_middle_of_the_days_that_it_can_be(spelling):
    frame = dated()
    start, end = pd.to_datetime(frame["start"]), pd.to_datetime(frame["end"])
    frame["end"] = end.dt.strftime(spelling)
    assert stops("incomplete_dates", from_dates, frame)
    data = from_dates(frame, accepting("incomplete_dates"))
    first, last = ((end.dt.to_period("M").dt.to_timestamp(how=how) - start).dt.days for how in ("start", "end"))
    np.testing.assert_allclose(data.data["end"], (first.clip(lower=0) + last) / 2)


def test_days_filled_in_as_the_first_are_pointed_out_unless_both_dates_share_that():
    frame = dated()
    first = {name: frame[name].str[:8] + "01" for name in ("start", "end")}
    assert "times are too long" in stops("incomplete_dates", from_dates, frame.assign(start=first["start"]))
    assert not messages(from_dates(frame.assign(**first)), "incomplete_dates")


def test_status_codes_that_differ_are_refused_also_before_unblinding(capsys):
    with pytest.raises(ValueError, match="code 'STATUS' differently: among the controls it is 1 or 2"):
        case("status-codes-differ")
    assert main(["check", str(CASES / "status-codes-differ" / "config.yaml")]) == 1
    assert "differently" in capsys.readouterr().err
    assert model_of("status-codes-differ", "right").coef[0] == pytest.approx(3.312, abs=1e-3)


@pytest.mark.parametrize("keys", [{"event_value": 1}, {"event": None, "censor": "status"}])
def test_so_they_are_in_one_table_or_under_censoring(tmp_path, keys):
    frame = dated()
    frame["status"] += frame["arm"] == 0
    frame.to_csv(tmp_path / "one.csv", index=False)
    in_python = {"censor_col": "status"} if "censor" in keys else {"event_col": "status", "event_value": 1}
    for read in (
        lambda: two_files(tmp_path, *apart(frame), **TIMED | keys),
        lambda: load(tmp_path, path="one.csv", **TIMED | keys),
        lambda: DoubleMLECTData(frame, "time", "arm", ["age"], horizon=300, **in_python),
    ):
        with pytest.raises(ValueError, match="seem to code 'status' differently"):
            read()


def test_codes_that_the_user_has_explained_pass(tmp_path):
    trial, controls = apart(dated())
    controls["status"] = controls["status"].replace(0, 2)
    stated = two_files(
        tmp_path, trial, controls, **TIMED, event_value=1, controls={"event": "status", "event_value": 1}
    )
    listed = two_files(tmp_path, trial, controls, **TIMED, event_value=1, ignorable=[0, 2])
    assert stated.patients.outcome.survival.event.sum() == listed.patients.outcome.survival.event.sum() > 0


@pytest.mark.parametrize(("unit", "size"), [("days", 1), ("months", 30.4375)])
@pytest.mark.parametrize("counting", ["trial", "controls"])
def test_the_first_day_is_counted_in_both_sources(tmp_path, unit, size, counting):
    plain = dated().drop(columns="arm").assign(time=lambda frame: frame["time"] / size)
    longer, keys = plain.assign(time=plain["time"] + 1 / size), TIMED | {"time_unit": unit, "horizon": 300 / size}
    data = two_files(tmp_path, *([longer, plain] if counting == "trial" else [plain, longer]), **keys)
    np.testing.assert_allclose(*np.split(data.data["time"].to_numpy(), 2), rtol=1e-12)
    assert "one day is added" in messages(data, "day_count")
    assert not messages(two_files(tmp_path, longer, longer, **keys), "day_count")
    both = pd.concat([longer.assign(arm=1), plain.assign(arm=0)])
    found = stops(
        "day_count", DoubleMLECTData, both, "time", "arm", ["age"], event_col="status", horizon=keys["horizon"]
    )
    assert "counts the first day in the trial" in found


def test_empty_entries_are_no_warning_without_zeros_beside_them():
    frame = pd.read_csv(CASES / "blank-entry" / "clean.csv")
    options = {"event_col": "died", "horizon": 24, "entry_col": "entry"}
    assert not warned(DoubleMLECTData(frame.replace({"entry": {0: np.nan}}), "months", "arm", ["x"], **options))


def test_a_risk_set_may_pass_from_one_patient_to_the_next():
    frame = dated().assign(entry=lambda frame: 2.0 * (frame["arm"] == 0), time=lambda frame: frame["time"] + 2)
    frame.loc[frame.index[frame["arm"] == 0][0], ["entry", "time", "status"]] = 0, 2, 0
    options = {"event_col": "status", "horizon": 300, "entry_col": "entry"}
    model = fit(DoubleMLECTData(frame, "time", "arm", ["age"], **options), n_folds=1)
    assert np.isfinite(result(model)).all() and "few_at_risk_early" in warned(model)


@pytest.mark.parametrize(
    ("statuses", "warns"),
    [
        (["Dead", "Alive", "Lost to follow-up"], False),
        (["Dead", "Alive", "Discharged"], False),
        (["Relapse", "Alive without relapse", "Withdrew consent"], False),
        (["Dead", "Alive", "Transplanted"], True),
        (["Relapse", "Alive", "Died"], True),
        (["Relapse", "Alive", "Second cancer"], True),
    ],
)
def test_only_a_status_that_may_be_an_event_is_taken_for_a_competing_one(statuses, warns):
    frame = dated().assign(status=np.resize(statuses, 400))
    roles = {"event_col": "status", "event_value": statuses[0], "horizon": 300}
    data = DoubleMLECTData(frame, "time", "arm", ["age"], **roles, accept=accepting("competing_event"))
    assert any(notice.reason for notice in data.notices) == warns and not warned(case("false-competing-warning"))


@pytest.mark.parametrize(
    ("above", "first"),
    [
        ("# Exported, as ever, by hand\n#\n", "age"),
        ("#a;b\n#1;1\n", "age"),
        ("", "#age"),
        ("# A note, a, b\n", "# age"),
    ],
)
def test_comment_lines_above_the_header_are_skipped(tmp_path, above, first):
    (tmp_path / "t.csv").write_text(f"{above}{first};y\n" + "".join(f"{50 + i};{i}\n" for i in range(9)))
    assert read_table(tmp_path / "t.csv").sum().to_dict() == {first: 486, "y": 36}


def test_an_r_matrix_of_text_gives_its_numbers_back(tmp_path):
    names = vector([integers(254), vector(["id", "y"])])
    matrix = vector(["001", "002", "003", "1.5", None, " 3"], dim=[3, 2], dimnames=names)
    (tmp_path / "m.rds").write_bytes(gzip.compress(b"X\n" + integers(2, 0x040000, 0x020300) + matrix))
    table = read_table(tmp_path / "m.rds")
    assert table["id"].tolist() == ["001", "002", "003"] and table["y"].fillna(0).tolist() == [1.5, 0, 3]


def test_an_ordered_factor_keeps_its_order(tmp_path, undrawn):
    order, folder = ["None", "Mild", "Moderate", "Severe"], CASES / "level-order"
    data = {"path": str(folder / "data.rds"), "arm": "trial", "covariates": ["age", "grade"]}
    stored = analyze(write_config(tmp_path, data, subgroups=["grade"]), tmp_path)
    assert [row["level"] for row in stored["data"]["baseline"][1:]] == order
    assert [row["group"] for row in stored["subgroups"]] == order
    frame = read_table(folder / "data.rds")
    frame[frame["trial"] == 1].to_stata(tmp_path / "trial.dta", write_index=False)
    frame[frame["trial"] == 0].to_csv(tmp_path / "controls.csv", index=False)
    both = load(tmp_path, path="trial.dta", arm=None, covariates=["grade"], controls="controls.csv")
    assert both.patients.covariates.levels["grade"] == order


def test_a_limit_of_detection_is_to_be_recoded(frame, tmp_path):
    frame.assign(age=frame["age"].astype(str).mask(frame["age"] < 35, "<35")).to_csv(
        tmp_path / "trial.csv", index=False
    )
    with pytest.raises(ValueError, match="recode: {age: {'<35': NUMBER}}") as error:
        load(tmp_path)
    assert "categorical" not in str(error.value) and load(tmp_path, recode={"age": {"<35": 30}}).data["age"].min() == 30


def test_a_filter_of_two_numbers_says_what_lies_between(frame, tmp_path):
    frame.assign(ecog=frame.index % 4).to_csv(tmp_path / "trial.csv", index=False)
    ledger = load(tmp_path, filter={"ecog": [0, 2]}).ledger
    assert "leaves out the rows with 1 as well" in messages(ledger, "filter_values")
    ledger = load(tmp_path, filter={"ecog": [0, 1]}).ledger
    assert not messages(ledger, "filter_values")


def test_a_gap_in_one_arms_category_does_not_look_like_failed_randomisation():
    frame = make_ect_data(880, "hybrid", return_type="DataFrame", random_state=0)
    frame["site"] = pd.Series(np.resize(list("abc"), 880)).mask((frame["d"] == 2) & (frame.index % 10 < 3))
    data = DoubleMLECTData(frame, "y", "d", ["X1", "site"], trial_value=1, concurrent_value=2)
    assert not messages(fit(data, n_imputations=2), "not_randomised")


# Each public file, its column of groups, and the columns that do stand apart: a placebo's dose, a visit's code.
PUBLIC = {
    "actg175.csv": ("arms", []),
    "actg036.csv": ("treatment", []),
    "actg019.csv": ("treatment", []),
    "adsl.xpt": ("TRT01P", ["AVGDD"]),
    "adqscibc.xpt": ("TRTP", ["VISITNUM"]),
    "chapter15_example.sas7bdat": ("THERAPY", []),
    "epil.csv": ("trt", []),
    "gbsg_rotterdam.csv": ("group", []),
    "hamd.csv": ("trt", []),
    "maic_trial.csv maic_comparator.csv": (None, []),
    "myeloma_entry.csv": ("group", []),
    "nsw_treated.csv psid1_controls.csv nsw_control.csv": (None, []),
    "rdborrow_synthetic.csv": ("S", []),
    "rotterdam_competing.csv": ("hormon", []),
    "wsc_maths.csv": ("mathSel", []),
}


@pytest.mark.parametrize("names", PUBLIC)
def test_no_column_of_the_public_data_raises_these_findings(real, names):
    group, skipped = PUBLIC[names]
    frame = pd.concat([read_table(real / name).assign(file=name) for name in names.split()], ignore_index=True)
    groups, notices, frame.attrs = frame[group or "file"], [], {"from_file": True}
    for value in groups.unique():
        rows = (groups == value).to_numpy()
        split = {"trial": rows if rows.all() else ~rows, "control": rows}
        for name in frame.columns[frame.notna().any()].difference([group, "file", *skipped]):
            encode(frame, name, False, split, notices)
    assert [each.message for each in notices if each.code in NEW_CHECKS and each.level == "stop"] == []
