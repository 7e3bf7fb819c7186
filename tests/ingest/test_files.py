"""Untidy files, every format, and the assembly of one row a patient."""

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import rdata
from helpers import COVARIATES, fit, load, result, trial_frame

from dml_ect import read_table
from dml_ect.ingest.formats import binary


def assert_same(data, frame):
    np.testing.assert_allclose(result(fit(data)), result(fit(frame)), rtol=1e-9)


@pytest.fixture
def table():
    frame = trial_frame(120)
    return frame.assign(site=frame["site"].replace({"south": "Süd", "east": "NA"}))


def plain(frame):
    return frame.astype({"site": object}).set_axis(pd.Index(frame.columns, dtype=object), axis=1)


WRITERS = {
    "csv": lambda f, p: f.to_csv(p, index=False),
    "tsv": lambda f, p: f.to_csv(p, index=False, sep="\t"),
    "xlsx": lambda f, p: f.to_excel(p, index=False, startrow=2, startcol=1),
    "parquet": lambda f, p: f.to_parquet(p),
    "xpt": lambda f, p: pyreadstat.write_xport(f, str(p)),
    "dta": lambda f, p: f.to_stata(p, write_index=False, version=118),
    "sav": lambda f, p: pyreadstat.write_sav(f, str(p)),
    "rds": lambda f, p: rdata.write_rds(p, plain(f)),
    "rda": lambda f, p: rdata.write_rda(p, {"trial": plain(f)}),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_every_format_gives_one_result(tmp_path, table, suffix):
    WRITERS[suffix](table, tmp_path / f"trial.{suffix}")
    assert_same(load(tmp_path, path=f"trial.{suffix}"), table)


def text(frame, **options):
    return frame.to_csv(**{"index": False, "lineterminator": "\n"} | options)


SPELLINGS = {
    "byte-order mark": lambda f: text(f).encode("utf-8-sig"),
    "utf-16": lambda f: text(f, sep="\t").encode("utf-16"),
    "utf-16 unmarked": lambda f: text(f).encode("utf-16-be"),
    "code page": lambda f: text(f, lineterminator="\r\n").encode("cp1252"),
    "old mac": lambda f: text(f, lineterminator="\r"),
    "decimal commas": lambda f: text(f, sep=";", decimal=","),
    "quoted decimal commas": lambda f: text(f, decimal=","),
    "excel hint": lambda f: "sep=|\n" + text(f, sep="|"),
    "title": lambda f: "Study 12, final\n\n" + text(f),
    "padded title": lambda f: "Study 12;;;;\nExported;today;;;\n" + text(f, sep=";"),
    "blank rows": lambda f: text(f).replace("\n", "\n\n,,,,\n", 3),
    "spaces and case": lambda f: text(f).replace(",", " , ").replace("north", "NORTH", 9).replace("score", "Score"),
    "row names": lambda f: text(f, index=True),
    "trailing delimiter": lambda f: text(f).replace("\n", ",\n"),
    "minus sign": lambda f: text(f).replace("-", "\u2212"),
    **{f"missing {word}": lambda f, word=word: text(f, na_rep=word) for word in ("NA", "N/A", "NaN", "NULL", ".")},
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_one_result(tmp_path, table, spelling):
    content = SPELLINGS[spelling](table)
    (tmp_path / "trial.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    data = load(tmp_path)
    assert_same(data, table)
    assert {"site = NA", "site = Süd"} < set(data.feature_names)


def test_codes_labels_and_grouped_numbers(tmp_path):
    (tmp_path / "t.csv").write_text(
        'code,label,pay,long\n003,None,"1,234.5",90071992547409931\n12,NA,7,90071992547409932\n'
    )
    table = read_table(tmp_path / "t.csv")
    assert table.iloc[0].tolist() == ["003", "None", 1234.5, "90071992547409931"] and table["label"].iloc[1] == "NA"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"a,b\n", "no rows"),
        (b"1,2\n3,4\n", "should name the columns"),
        (b"a,b,c\n1,2,3\n4,5\n7,8,9\n", "Line 3 has 2 fields"),
        (b"a,b\n1,2\n4,5,6\n7,8\n5,5\n", "Line 3 has 3 fields"),
        (b'a,b\n1,2\n3,"x\n4,y\n5,z\n', "Line 3.*quotation mark"),
        (b"a;b\n1.234;x\n2.500;y\n", "'1.234'.*Set decimal"),
        (b"PK\x03\x04\x00\x00binary stuff here", "not a text file"),
    ],
)
def test_a_broken_or_ambiguous_file_names_the_cause(tmp_path, content, message):
    (tmp_path / "t.csv").write_bytes(content)
    with pytest.raises(ValueError, match=f"Cannot read t.csv: .*{message}"):
        read_table(tmp_path / "t.csv")


@pytest.mark.parametrize("suffix", ["xlsx", "parquet", "xpt", "sas7bdat", "dta", "sav", "rds"])
@pytest.mark.filterwarnings("ignore:Unknown file type")
def test_a_damaged_binary_file_is_a_plain_error(tmp_path, suffix):
    (tmp_path / f"t.{suffix}").write_text("a,b\n1,2\n")
    with pytest.raises(ValueError, match=f"Cannot read t.{suffix}"):
        read_table(tmp_path / f"t.{suffix}")


@pytest.mark.parametrize("dialect", [{}, {"sep": ";", "decimal": ","}])
@pytest.mark.parametrize("entry", ["<5", "12 kg"])
def test_a_few_entries_that_are_not_numbers_are_named_with_their_line(tmp_path, table, dialect, entry):
    lines = text(table, **dialect).splitlines()
    lines[4] = entry + lines[4][4:]
    (tmp_path / "trial.csv").write_text("\n".join(lines), encoding="utf-8")
    with pytest.raises(ValueError, match=rf"'age' must hold numbers, but has '{entry}' \(row 5\)"):
        load(tmp_path)


def test_excel_sheets_errors_and_three_decimals(tmp_path):
    book = openpyxl.Workbook()
    for row in (["x", "y", "z"], [1.234, "#DIV/0!", "1,5"], [2.345, 2, "2,5"]):
        book.active.append(row)
    book.create_sheet("notes").append(["read me"])
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(ValueError, match="more than one sheet.*'notes'"):
        read_table(tmp_path / "t.xlsx")
    assert read_table(tmp_path / "t.xlsx", table="sheet").iloc[0].tolist() == [1.234, "#DIV/0!", 1.5]


@pytest.mark.parametrize("suffix", ["dta", "sav"])
@pytest.mark.parametrize("trial_value", ["Active", 2])
def test_value_labels_match_by_label_or_code(tmp_path, table, suffix, trial_value):
    codes, names = pd.factorize(table["site"])
    coded = table.assign(arm=table["arm"] + 1, site=codes)
    labels = {"arm": {1: "Registry", 2: "Active"}, "site": dict(enumerate(names))}
    getattr(pyreadstat, f"write_{suffix}")(coded, str(tmp_path / f"t.{suffix}"), variable_value_labels=labels)
    assert_same(load(tmp_path, path=f"t.{suffix}", trial_value=trial_value), table)
    with pytest.raises(ValueError, match=r"2 \(Active\).*Set trial_value"):
        load(tmp_path, path=f"t.{suffix}")


def test_zero_reads_as_zero_in_sas_transport(real):
    numbers = read_table(real / "adsl.xpt")["TRT01PN"]
    assert set(numbers) == {0, 54, 81}


def test_a_file_past_the_limit_is_refused_unread(tmp_path, monkeypatch):
    (tmp_path / "t.csv").write_text("a,b\n1,2\n")
    monkeypatch.setattr(binary, "MOST_BYTES", 3)
    with pytest.raises(ValueError, match="the limit is"):
        read_table(tmp_path / "t.csv")


def test_controls_in_their_own_file_with_other_names_and_codes(tmp_path, table):
    table = table.sort_values("arm", ascending=False).assign(site=lambda f: pd.factorize(f["site"])[0] + 1)
    table.assign(site=table["site"].map("{:03}".format)).to_csv(tmp_path / "trial.csv", index=False)
    table.query("arm == 0").drop(columns="arm").rename(columns={"y": "result"}).to_parquet(
        tmp_path / "registry.parquet"
    )
    data = load(tmp_path, trial_value=1, controls={"path": "registry.parquet", "rename": {"result": "y"}})
    assert_same(data, table.astype({"site": "category"}))
    ledger = data.ledger
    assert [step["left_out"] for step in ledger.flow] == [0, (table["arm"] == 0).sum(), 0] and len(ledger.files) == 2
    with pytest.raises(ValueError, match="rows of the trial's arm"):
        load(tmp_path, trial_value=1, controls="trial.csv")


@pytest.fixture
def adam(tmp_path, table):
    """Long records in which a dropout has no last visit, a carried-forward one, or no record of the outcome at all."""
    subjects = table.assign(id=[f"{i:04}" for i in table.index], flag="Y")
    rows = []
    for i, patient in subjects.iterrows():
        base = patient.drop("y").to_dict() | {"param": "main", "visit": "Week 4", "y": 0.0, "DTYPE": ""}
        rows.append(base | {"param": "other", "visit": "Week 8"})
        if pd.notna(patient["y"]):
            rows += [base, base | {"visit": "Week 8", "y": patient["y"]}]
        elif i % 3:
            rows += [base] + [base | {"visit": "Week 8", "DTYPE": "LOCF"}] * (i % 3 - 1)
    rows += [rows[0] | {"id": "9999", "flag": "N", "param": param} for param in ("main", "other")]
    pd.DataFrame(rows).to_csv(tmp_path / "trial.csv", index=False)
    pd.DataFrame(rows).drop(columns=[*COVARIATES, "arm", "flag"]).to_csv(tmp_path / "records.csv", index=False)
    listed = pd.concat([subjects, subjects.head(1).assign(id="9999", flag="N")]).drop(columns="y")
    listed.astype({"id": int}).to_excel(tmp_path / "subjects.xlsx", index=False)
    return {"id": "id", "filter": {"param": "main", "flag": "Y"}, "visit": {"column": "visit", "value": "week 8"}}


@pytest.mark.parametrize(
    "joined",
    [
        {},
        {"path": "records.csv", "subjects": "subjects.xlsx"},
        {"visit": None, "filter": {"param": "main", "flag": "Y", "visit": "Week 8"}},
    ],
)
def test_long_data_keep_every_dropout_and_account_for_every_row(tmp_path, table, adam, joined):
    assert_same(data := load(tmp_path, **adam | joined), table)
    ledger = data.ledger
    steps = [step for step in ledger.flow if step["file"] == ledger.files[0]["name"]]
    assert sum(step["left_out"] for step in steps) == ledger.files[0]["rows"] - table["y"].notna().sum()
    assert "carried forward" in steps[-1]["step"] and steps[-1]["left_out"] > 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"filter": {}}, "same patient more than once.*filter"),
        ({"visit": None}, "same patient more than once.*Set visit"),
        ({"visit": {"column": "visit", "value": "Week 9"}}, "No row.*'Week 9'.*'Week 8'"),
        ({"filter": {"parm": "main"}}, "Did you mean 'param'"),
        ({"filter": {"age": {">": 40}}}, "not evaluated"),
        ({"covariates": ["visit"]}, "'visit' changes between the records"),
        ({"subjects": "subjects.xlsx", "covariates": ["agee"]}, "Did you mean 'age'"),
    ],
)
def test_long_data_errors(tmp_path, adam, change, message):
    with pytest.raises(ValueError, match=message):
        load(tmp_path, **adam | change)


def test_carried_forward_rows_in_a_wide_file_are_not_observed(tmp_path, table):
    table.assign(DTYPE=np.where(table["y"].isna(), "LOCF", ""), y=table["y"].fillna(0)).to_csv(tmp_path / "trial.csv")
    assert_same(load(tmp_path), table)
    assert load(tmp_path, carried_forward={}).r.all()


@pytest.mark.parametrize(
    ("label", "encoding"),
    [("≥65", "utf-8"), ("½", "cp1252"), ("µg/L", "cp1252"), ("Łódź", "utf-16"), ("°C", "utf-16-le")],
)
def test_a_short_file_with_a_symbol_keeps_it(tmp_path, label, encoding):
    (tmp_path / "t.csv").write_bytes(f"id,group\n1,{label}\n2,{label}\n".encode(encoding))
    assert read_table(tmp_path / "t.csv")["group"].tolist() == [label] * 2
