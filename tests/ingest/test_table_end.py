"""Notes, totals and damage at the end of a table never become patients."""

import numpy as np
import pandas as pd
import pytest
from helpers import load, messages, stops, trial_frame

from dml_ect import read_table


@pytest.fixture
def table():
    return trial_frame(120).assign(id=[f"P{i:03}" for i in range(120)])[["id", "arm", "age", "score", "site", "y"]]


def write(path, table, rows):
    padded = [row + [None] * (table.shape[1] - len(row)) for row in rows]
    whole = pd.concat([table.astype(object), pd.DataFrame(padded, columns=table.columns, dtype=object)])
    whole.to_csv(path, index=False) if path.suffix == ".csv" else whole.to_excel(path, index=False)


BELOW = {
    "notes": lambda t: [[], ["Source: registry"], ["Confidential"]],
    "a note without a gap": lambda t: [["* y is the change at week 8"]],
    "a note in another column": lambda t: [[], [None, None, "Ages are at entry"]],
    "a total": lambda t: [["Total", t["arm"].sum(), t["age"].sum(), None, None, t["y"].sum()]],
    "summaries": lambda t: [
        [],
        *([name, None, *t[["age", "score"]].agg(f), None, t["y"].agg(f)] for name, f in STATISTICS),
    ],
    "means without a label": lambda t: [
        [None, None, t["age"].mean(), round(t["score"].mean(), 3), None, t["y"].mean()]
    ],
    "a count": lambda t: [["N = 120"], ["Exported on", "2024-03-01"]],
}
STATISTICS = [("Mean", "mean"), ("SD", "std"), ("Min", "min"), ("N", "count")]


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
@pytest.mark.parametrize("below", BELOW)
def test_what_stands_under_the_table_is_left_out_and_named(tmp_path, table, below, suffix):
    write(path := tmp_path / f"t.{suffix}", table, rows := BELOW[below](table))
    with pytest.warns(UserWarning, match=f"notes or totals: lines? .*{121 + len(rows)}"):
        found = read_table(path)
    assert found["id"].tolist() == table["id"].tolist() and found["arm"].dtype.kind == "i"
    np.testing.assert_allclose(found["y"], table["y"])


def test_a_table_of_numbers_alone_and_subtotals_within_it(tmp_path, table):
    numbers = table[["age", "score", "y"]]
    write(tmp_path / "t.csv", numbers, [numbers.sum().tolist()])
    assert len(read_table(tmp_path / "t.csv")) == 120
    write(tmp_path / "t.csv", table[:50], [["Subtotal", 20, 2500.0, 3.0, None, 99.0], *table[50:].to_numpy().tolist()])
    assert read_table(tmp_path / "t.csv")["id"].tolist() == table["id"].tolist()


@pytest.mark.parametrize(
    "rows", [[["P120"]], [[], ["P120", 0, 51.0, 0.1, "north", 2.0]], [["P120", 1, None, None, "west"]]], ids=str
)
def test_a_last_patient_with_little_data_stays(tmp_path, table, rows):
    write(tmp_path / "t.csv", table, rows)
    assert read_table(tmp_path / "t.csv")["id"].iloc[-1] == "P120"


def test_a_last_row_that_may_be_a_summary_gives_a_warning(tmp_path, table):
    write(tmp_path / "t.csv", table, [[None, None, 77.7, 9.9, None, 33.3]])
    with pytest.warns(UserWarning, match="Line 122, the last, lacks"):
        assert len(read_table(tmp_path / "t.csv")) == 121


def test_a_row_of_units_is_no_patient(tmp_path, table):
    write(tmp_path / "t.csv", table[:0], [[None, None, "years", "points"], *table.to_numpy().tolist()])
    with pytest.warns(UserWarning, match="notes or totals: line 2\\."):
        np.testing.assert_array_equal(read_table(tmp_path / "t.csv")["age"], table["age"])


def test_a_last_patient_is_hardly_ever_taken_for_a_total(tmp_path):
    rng = np.random.default_rng(0)
    for size in rng.integers(8, 60, 60):
        table = pd.DataFrame(rng.normal(0, 3, (size, 6))).round(1).add_prefix("x")
        table.assign(arm=rng.integers(2, size=size)).to_csv(tmp_path / "t.csv", index=False)
        assert len(read_table(tmp_path / "t.csv")) == size


def test_values_that_merely_sound_like_totals_stay(tmp_path, table):
    table.insert(0, "parameter", np.resize(["Total score", "Mean pressure", "N"], 120))
    write(tmp_path / "t.csv", table, [])
    assert len(read_table(tmp_path / "t.csv")) == 120


def test_a_second_table_is_refused_until_last_row_says_where_the_first_ends(tmp_path, table):
    write(
        tmp_path / "trial.csv",
        table,
        [[], ["Site list", "n", "opened", "closed", "lead"], ["north", 40, 2019, 2021, "Dr A"]],
    )
    with pytest.raises(ValueError, match="Lines 123, 124 stand under a blank line.*last_row"):
        load(tmp_path)
    assert load(tmp_path, last_row=121).n_obs == 120


def test_a_text_file_cut_before_its_last_value_stops(tmp_path, table):
    text = table.dropna().to_csv(index=False, lineterminator="\n")
    (tmp_path / "trial.csv").write_text(text.rstrip())
    assert not messages(load(tmp_path).ledger, "cut_short")
    (tmp_path / "trial.csv").write_text(text[: text.rindex(",") + 1])
    assert "may have been cut short" in stops("cut_short", load, tmp_path)


def test_a_header_of_two_rows_with_repeated_names(tmp_path):
    (tmp_path / "t.csv").write_text("id,Baseline,,Week 8,\n,score,weight,score,dose\na,1,70,2,5\nb,3,80,4,5\n")
    assert list(read_table(tmp_path / "t.csv")) == ["id", "Baseline score", "weight", "Week 8 score", "dose"]
