"""A column of dates is read if it can be read in one way only."""

import numpy as np
import pandas as pd
import pytest

from dml_ect import read_table
from dml_ect.ingest.values.date_formats import standard_dates

DATES = pd.Series(pd.Timestamp("2015-01-01") + pd.to_timedelta(np.arange(0, 900, 7), "D"), name="visit")
ISO = DATES.dt.strftime("%Y-%m-%d").tolist()


@pytest.mark.parametrize(
    "spelling", ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y/%m/%d", "%Y%m%d", "%d%m%Y", "%d%b%Y", "%d-%b-%y", "%B %d, %Y"]
)
def test_a_spelling_that_fits_one_order(spelling):
    assert standard_dates(DATES.dt.strftime(spelling)).tolist() == ISO


@pytest.mark.parametrize(("spelling", "stated"), [("%d/%m/%Y", "DD/MM/YYYY"), ("%m/%d/%y", "%m/%d/%y")])
def test_one_that_fits_two_needs_the_format(spelling, stated):
    early = DATES[DATES.dt.day <= 12]
    with pytest.raises(ValueError, match="can be read in two ways.*Set date_format"):
        standard_dates(early.dt.strftime(spelling))
    assert standard_dates(early.dt.strftime(spelling), stated).tolist() == early.dt.strftime("%Y-%m-%d").tolist()


def test_a_format_that_the_dates_contradict_and_a_mixture_of_orders_are_refused():
    with pytest.raises(ValueError, match="which date_format, MM/DD/YYYY, does not fit"):
        standard_dates(DATES.dt.strftime("%d/%m/%Y"), "MM/DD/YYYY")
    with pytest.raises(ValueError, match="no one order"):
        standard_dates(pd.concat([DATES.dt.strftime("%d/%m/%Y"), DATES.dt.strftime("%m/%d/%Y")]))
    swapped = DATES.dt.strftime("%Y-%d-%m").where(DATES.dt.day <= 12, DATES.dt.strftime("%d/%m/%Y"))
    with pytest.raises(ValueError, match="a spreadsheet converts only"):
        standard_dates(swapped)


def test_numbers_that_are_no_dates_stay_as_they_are():
    for values in (np.random.default_rng(0).integers(10**7, 10**8, 200), np.arange(19_000, 19_200)):
        assert standard_dates(pd.Series(values)).tolist() == values.tolist()


def test_the_format_is_a_reading_key(tmp_path):
    (tmp_path / "t.csv").write_text("id,seen\n1,01/02/2020\n2,03/04/2020\n")
    seen = read_table(tmp_path / "t.csv", date_format="DD/MM/YYYY")["seen"]
    assert pd.to_datetime(seen).dt.month.tolist() == [2, 4]
