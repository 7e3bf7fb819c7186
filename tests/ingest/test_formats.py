"""One reading of a column, whatever the format."""

import gzip
import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pyreadstat
import pytest
import r_files
from helpers import COVARIATES, accepting, fit, load, make_data, messages, result, trial_frame

from dml_ect import read_table
from dml_ect.ingest.formats import binary

USED = ["age", "site", "code", "enrolled"]


def random_trial(seed):
    """Return a trial in plain words and dates, and random codes for its labelled columns."""
    rng = np.random.default_rng(seed)
    frame = trial_frame(150, seed)
    frame = frame.assign(
        id=[f"{i // 12 + 1}.{i % 12 + 1}" for i in frame.index],
        arm=frame["arm"].map({1: "Trial", 0: "Control"}),
        y=(frame["y"] > 3.5).map({True: "Yes", False: "No"}).where(frame["y"].notna()),
        age=frame["age"].mask(rng.random(150) < 0.05),
        code=rng.choice(["01", "001", "1"], 150),
        enrolled=(pd.Timestamp("1955-01-01") + pd.to_timedelta(rng.integers(25_000, size=150), "D")).where(
            rng.random(150) > 0.03
        ),
    )
    levels = {name: frame[name].dropna().unique() for name in ("arm", "y", "site")}
    return frame, {name: dict(zip(rng.permutation(5).tolist(), own, strict=False)) for name, own in levels.items()}


def coded(frame, labels):
    return frame.assign(**{n: frame[n].map({v: k for k, v in own.items()}).astype(float) for n, own in labels.items()})


def days(frame, origin):
    return (frame["enrolled"] - pd.Timestamp(origin)).dt.days.astype(float)


def as_text(frame):
    return frame.assign(enrolled=frame["enrolled"].dt.strftime("%Y-%m-%d"))


def write_json(frame, path, lines=False, old=False):
    kinds = {"age": "decimal", "score": "float", "enrolled": "date"}
    columns = [{"name": name, "type" if old else "dataType": kinds.get(name, "string")} for name in frame]
    table = as_text(frame).assign(age=frame["age"].map(str, na_action="ignore")).astype(object)
    rows, head = table.where(table.notna(), None).to_numpy().tolist(), {"records": len(frame), "name": "ADEFF"}
    if old:
        parts = [{"clinicalData": {"itemGroupData": {"IG.1": head | {"items": columns, "itemData": rows}}}}]
    else:
        columns[list(frame).index("enrolled")]["targetDataType"] = "integer"
        parts = [head | {"columns": columns}, *rows] if lines else [head | {"columns": columns, "rows": rows}]
    path.write_text("\n".join(map(json.dumps, parts)))


def write_sav(frame, labels, path):
    table = coded(frame, labels).fillna({"y": -99, "age": 999})
    table["enrolled"] = (days(frame, "1970-01-01") + 141_428) * 86_400  # SPSS counts seconds from 1582
    missing = {"y": [-99], "age": [{"lo": 900, "hi": 1000}]}
    labels = labels | {"y": labels["y"] | {-99: "Not done"}}
    options = {"variable_value_labels": labels, "missing_ranges": missing, "variable_format": {"enrolled": "ADATE10"}}
    pyreadstat.write_sav(table, str(path), **options)


def write_rds(frame, labels, path):
    table = coded(frame, labels)
    codes, levels = pd.factorize(frame["site"])
    special = {
        "arm": r_files.labelled(table["arm"], labels["arm"]),
        "y": r_files.labelled(table["y"].fillna(-99), labels["y"] | {-99: "Not done"}, na_values=[-99.0]),
        "age": r_files.vector(frame["age"].fillna(999).to_numpy(), na_range=[900.0, 1000.0]),
        "site": r_files.vector(codes + 1, levels=list(levels), class_=["factor"]),
        "enrolled": r_files.vector(days(frame, "1970-01-01").to_numpy(), class_=["Date"]),
    }
    r_files.write_rds(path, dict(frame.items()) | special, len(frame))


WRITERS = {
    "t.csv": lambda f, _, p: f.to_csv(p, index=False),
    "t.txt": lambda f, _, p: as_text(f).to_csv(p, sep=" ", na_rep="NA", index_label=False),
    "t.xlsx": lambda f, _, p: f.to_excel(p, index=False),
    "t.parquet": lambda f, _, p: f.astype({"site": "category"}).to_parquet(p),
    "t.json": lambda f, _, p: write_json(f, p),
    "old.json": lambda f, _, p: write_json(f, p, old=True),
    "t.ndjson": lambda f, _, p: write_json(f, p, lines=True),
    "t.xpt": lambda f, _, p: pyreadstat.write_xport(
        f.assign(enrolled=days(f, "1960-01-01")), str(p), variable_format={"enrolled": "YYMMDD10."}
    ),
    "t.dta": lambda f, labels, p: pyreadstat.write_dta(
        coded(f, labels).assign(enrolled=days(f, "1960-01-01")),
        str(p),
        variable_value_labels=labels,
        variable_format={"enrolled": "%td"},
    ),
    "t.sav": write_sav,
    "t.rds": write_rds,
}


def expected_data(frame):
    return make_data(frame.assign(enrolled=days(frame, "1970-01-01")), USED, categorical=["code"])


def assert_same_data(found, expected):
    assert found.feature_names == expected.feature_names
    for name in ("x", "y", "d"):
        np.testing.assert_allclose(getattr(found, name), getattr(expected, name), rtol=1e-12)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", WRITERS)
def test_labels_missing_values_dates_and_codes_give_one_result(tmp_path, name, seed):
    frame, labels = random_trial(seed)
    WRITERS[name](frame, labels, tmp_path / name)
    found, expected = load(tmp_path, path=name, covariates=USED, id="id"), expected_data(frame)
    assert_same_data(found, expected)
    assert_same_data(make_data(read_table(tmp_path / name), USED, id_col="id"), expected)
    np.testing.assert_allclose(
        *(result(fit(each, n_folds=1, n_imputations=2)) for each in (found, expected)), rtol=1e-7
    )
    assert load(tmp_path, path=name, filter={"code": "01"}).n_obs == (frame["code"] == "01").sum()


@pytest.mark.parametrize("seed", range(12))
def test_two_files_are_joined_on_labels(tmp_path, seed):
    frame = random_trial(0)[0].sort_values("arm", ascending=False, kind="stable")
    names = np.random.default_rng(seed).choice(["t.sav", "t.dta", "t.rds", "t.csv", "t.xpt"], 2)
    for i, (name, arm) in enumerate(zip(names, ("Trial", "Control"), strict=True)):
        WRITERS[name](frame[frame["arm"] == arm], random_trial(seed + i)[1], tmp_path / f"{arm}{name}")
    found = load(tmp_path, path=f"Trial{names[0]}", controls=f"Control{names[1]}", arm=None, covariates=USED)
    assert_same_data(found, expected_data(frame))


def test_a_labelled_scale_coded_differently_in_two_files(tmp_path, frame):
    grades = frame["y"].clip(2, 4).round() - 2
    for arm, start in ((1, 0), (0, 1)):
        labels = {"y": dict(enumerate(["Mild", "Moderate", "Severe"], start))}
        table = frame.assign(y=grades + start)[frame["arm"] == arm]
        pyreadstat.write_sav(table, str(tmp_path / f"{arm}.sav"), variable_value_labels=labels)
    found = load(tmp_path, path="1.sav", controls="0.sav", arm=None)
    ledger = found.ledger
    np.testing.assert_array_equal(found.y, pd.concat([grades[frame["arm"] == 1], grades[frame["arm"] == 0]]))
    assert "joined on its labels" in messages(ledger, "recoded")


@pytest.mark.parametrize(
    ("labels", "values", "code", "message"),
    [
        ({1: "Alive", 2: "Dead"}, [1, 2], "outcome_labels", "more of 'Dead' (2)"),
        ({0: "No", 1: "Yes", 9: "Unknown"}, [0, 1, 9], "sentinel", "'9 (Unknown)'"),
        ({4: "Not assessed"}, [1, 2, 3, 4, 5], "sentinel", "labelled as missing"),
    ],
)
def test_labels_that_leave_the_outcome_in_doubt_are_pointed_out(frame, labels, values, code, message):
    frame["y"] = np.resize(values, len(frame))
    frame.attrs["value_labels"] = {"y": labels}
    assert message in messages(make_data(frame, accept=accepting("sentinel")), code)


def test_labels_decide_completion_and_an_unlabelled_answer_is_refused(frame):
    table = frame.assign(r=frame["y"].isna().astype(int), y=frame["y"].fillna(0))
    table.attrs["value_labels"] = {"r": {0: "Completed", 1: "Dropped out"}}
    np.testing.assert_array_equal(make_data(table, r_col="r").y, frame["y"])
    table["y"], table.attrs["value_labels"] = np.resize([1, 2, 9], len(frame)), {"y": {1: "Yes", 2: "No"}}
    with pytest.raises(ValueError, match=r"also has '9 \(no label\)'"):
        make_data(table)


def test_blank_cases_and_labels_of_unused_codes_change_nothing(tmp_path, frame):
    responds = (frame["y"] > 3.5).where(frame["y"].notna()).astype(float)
    labels = {"y": {1: "Responder", 2: "Non-responder", 8: "Died"}}
    table = frame.assign(y=2 - responds).reindex(range(303)).fillna({"site": ""})
    pyreadstat.write_sav(table, str(tmp_path / "t.sav"), variable_value_labels=labels)
    frame.assign(y=(2 - responds).map(labels["y"])).to_csv(tmp_path / "t.csv")
    for name in ("t.sav", "t.csv"):
        assert_same_data(load(tmp_path, path=name), make_data(frame.assign(y=responds)))


def test_long_identifiers_stay_whole(tmp_path, frame):
    ids = 2**60 + frame.index.to_numpy()
    r_files.write_rds(
        tmp_path / "t.rds", dict(frame.items()) | {"id": r_files.vector(ids.view(float), class_=["integer64"])}, 300
    )
    with_gap = pa.array([*ids[:-1].tolist(), None])
    pyarrow.parquet.write_table(pa.table(frame).append_column("id", with_gap), tmp_path / "t.parquet")
    frame.assign(id=ids).to_csv(tmp_path / "t.csv", index=False)
    for name in ("t.rds", "t.parquet", "t.csv"):
        assert load(tmp_path, path=name, id="id", filter={"id": ids[:200].tolist()}).n_obs == 200


def test_an_unknown_column_is_an_error_only_if_it_is_used(tmp_path, frame):
    odd = {
        "pair": r_files.vector(np.zeros(600), dim=[300, 2]),
        "nested": r_files.vector([r_files.vector([1.0])] * 300),
        "month": r_files.vector(np.zeros(300), class_=["yearmon"]),
    }
    scaled = {"age": r_files.vector(frame["age"].to_numpy(), dim=[300, 1])}
    r_files.write_rds(tmp_path / "t.rds", dict(frame.items()) | odd | scaled, 300)
    frame.assign(nested=[[1, 2]] * 300).to_parquet(tmp_path / "t.parquet")
    for path, name, message in [
        ("t.rds", "pair", "a matrix"),
        ("t.rds", "nested", "a list"),
        ("t.rds", "month", "R class 'yearmon'"),
        ("t.parquet", "nested", "lists"),
    ]:
        assert_same_data(load(tmp_path, path=path), make_data(frame))
        with pytest.raises(ValueError, match=f"'{name}' .*{message}"):
            load(tmp_path, path=path, covariates=[name])
        with pytest.warns(UserWarning, match=message):
            table = read_table(tmp_path / path)
        assert_same_data(make_data(table), make_data(frame))
        with pytest.raises(ValueError, match=message):
            make_data(table, [name])


def test_a_covariate_of_dates_is_read_as_people_write_it(tmp_path):
    frame = random_trial(0)[0]
    frame.assign(enrolled=frame["enrolled"].dt.strftime("%d%b%Y").str.upper()).to_csv(tmp_path / "trial.csv")
    assert_same_data(load(tmp_path, covariates=USED), expected_data(frame))
    frame.assign(enrolled=frame["enrolled"].dt.strftime("%d/%m/%Y")).to_csv(tmp_path / "trial.csv")
    assert_same_data(load(tmp_path, covariates=USED), expected_data(frame))
    with pytest.raises(ValueError, match="'enrolled' has dates. Convert"):
        make_data(as_text(frame), USED)


def test_codes_stay_apart_in_filters_and_clusters(tmp_path, frame):
    frame.assign(code=np.resize(["1.1", "1.10", "1.2"], 300), c=np.resize(["a", "b", "c", "NA"], 300)).to_csv(
        tmp_path / "trial.csv"
    )
    assert load(tmp_path, filter={"code": "1.10"}).n_obs == load(tmp_path, filter={"code": 1.2}).n_obs == 100
    with pytest.raises(ValueError, match="could be any of '1.1', '1.10'.*in quotes"):
        load(tmp_path, filter={"code": 1.1})
    with pytest.raises(ValueError, match="cluster column 'c' has missing values"):
        load(tmp_path, cluster="c")


def test_a_pattern_must_fit_the_whole_cell(tmp_path):
    """Arrow's own full match, in some versions of pandas, anchors only the ends of an alternation."""
    (tmp_path / "t.csv").write_text("id,x,n\n01-701-1015,1.25,12\n01-701-1023,2.5,-inf\n")
    assert read_table(tmp_path / "t.csv").to_numpy().tolist() == [
        ["01-701-1015", 1.25, 12],
        ["01-701-1023", 2.5, -np.inf],
    ]


@pytest.mark.parametrize("library", ["pyarrow", "polars"])
def test_other_libraries_tables_are_accepted(frame, library):
    table = pa.table(frame) if library == "pyarrow" else pytest.importorskip("polars").from_arrow(pa.table(frame))
    model = fit(make_data(table))
    np.testing.assert_array_equal(result(model), result(fit(frame)))
    np.testing.assert_array_equal(model.gate(table.select(["site"])).coef, model.gate(frame[["site"]]).coef)
    with pytest.raises(TypeError, match="pandas or polars"):
        make_data({name: [1] for name in COVARIATES})


@pytest.mark.parametrize("name", ["t.xlsx", "t.parquet", "t.json", "t.ndjson", "t.xpt", "t.dta", "t.sav", "t.rds"])
def test_a_file_cut_short_is_refused(tmp_path, name):
    WRITERS[name](*random_trial(0), path := tmp_path / name)
    content = path.read_bytes()
    for end in (
        len(content) * 3 // 4,
        len(content) * 2 // 3 // 80 * 80,
        content.rfind(b"\n", 0, len(content) // 2) + 1,
    ):
        path.write_bytes(content[:end])
        with pytest.raises(ValueError, match=f"Cannot read {name}"):
            read_table(path)


@pytest.mark.parametrize(
    ("column", "message"),
    [
        ({"levels": ["a", "b"], "class_": ["factor"]}, "damaged factor"),
        ({"class_": ["factor"]}, "R class 'factor'"),
    ],
)
def test_a_damaged_factor_is_never_given_another_level(tmp_path, column, message):
    r_files.write_rds(tmp_path / "t.rds", {"x": r_files.vector([1, 2, -1], **column)}, 3)
    assert message in read_table(tmp_path / "t.rds").attrs["unreadable"]["x"]


@pytest.mark.parametrize(
    ("name", "found", "damage", "message"),
    [
        ("t.rds", b"row.names", b"row.nomes", "lacks its columns, their names or its row names"),
        ("t.rds", b"data.frame", b"data.frame\0", "damaged"),
        ("t.xpt", b"YYMMDD", b"YYMM\x92D", "damaged.*Set encoding"),
    ],
)
def test_damage_inside_a_file_is_named(tmp_path, name, found, damage, message):
    WRITERS[name](*random_trial(0), path := tmp_path / name)
    content = gzip.decompress(path.read_bytes()) if name == "t.rds" else path.read_bytes()
    path.write_bytes(content.replace(found, damage))
    with pytest.raises(ValueError, match=message):
        read_table(path)


def test_a_damaged_row_count_is_refused_before_the_rows_are_made(tmp_path):
    r_files.write_rds(tmp_path / "t.rds", {"x": r_files.vector([1, 2, 3])}, 16_000_000)
    with pytest.raises(ValueError, match="declares 16,000,000 rows, and no column is that long"):
        read_table(tmp_path / "t.rds")


def test_an_r_attribute_without_a_name_is_damage(tmp_path):
    nameless = r_files.integers(13 | 1 << 9, 1, 7, 2) + r_files.vector([1]) + r_files.integers(254)
    r_files.write_rds(tmp_path / "t.rds", {"x": nameless}, 1)
    with pytest.raises(ValueError, match="an attribute has no name"):
        read_table(tmp_path / "t.rds")


def test_an_r_file_that_unpacks_too_far_is_refused_unparsed(tmp_path, monkeypatch):
    (tmp_path / "t.rds").write_bytes(gzip.compress(bytes(3_000_000)))
    monkeypatch.setattr(binary, "MOST_BYTES", 2**20)
    with pytest.raises(ValueError, match="unpacks to more; the limit is"):
        read_table(tmp_path / "t.rds")


def test_a_very_wide_file_is_read_whole(tmp_path):
    values = np.random.default_rng(0).integers(500, size=(8, 3000)) / 4
    pd.DataFrame(values).add_prefix("x").to_csv(tmp_path / "t.csv", index=False)
    np.testing.assert_array_equal(read_table(tmp_path / "t.csv"), values)
