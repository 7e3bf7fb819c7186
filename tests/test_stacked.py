"""Completed tables from mice, SAS or Stata, one under the other."""

import numpy as np
import pandas as pd
import pytest
from helpers import COVARIATES, ROOT, fit, load, make_data, messages, result, trial_frame
from test_gaps import punched, rubin

from dml_ect import DoubleMLECTData
from dml_ect.cli import main
from dml_ect.read.table import Ledger

FRAME = punched(trial_frame(200)).assign(id=lambda frame: frame.index + 1)


def tables(count=4, names=("score", "site"), frame=FRAME):
    """Fill the gaps with values drawn from the column."""
    rng = np.random.default_rng(0)
    return [
        frame.fillna({name: pd.Series(rng.choice(frame[name].dropna(), len(frame)), frame.index) for name in names})
        for _ in range(count)
    ]


def stack(frames, first=1, name=".imp"):
    return pd.concat([each.assign(**{name: number}) for number, each in enumerate(frames, first)], ignore_index=True)


def pooled(stacked, name=".imp", **options):
    return fit(make_data(stacked, imputation_col=name, **options), n_folds=1)


@pytest.fixture(scope="module")
def expected():
    law, total = rubin(*np.array([result(fit(each, n_folds=1))[:2] for each in tables()]).T, 200)
    return [law.median(), total, *law.interval(0.95)]


@pytest.mark.parametrize(
    "stacked",
    [
        stack(tables()),
        stack([FRAME, *tables()], first=0),
        stack(tables(), first=0),
        stack([each.sample(frac=1, random_state=i) for i, each in enumerate(tables())]),
        stack(tables()).sort_values(["id", ".imp"]).drop(columns="id"),
        stack([FRAME, *tables(names=("score", "site", "y"))], first=0).assign(
            **stack([FRAME, *tables()], first=0)[["score", "site"]]
        ),
    ],
    ids=["mice", "with the original", "numbered from 0", "shuffled", "by patient", "outcome imputed too"],
)
def test_stacked_tables_are_pooled_by_rubins_rules(stacked, expected):
    np.testing.assert_allclose(result(pooled(stacked)), expected, rtol=1e-7)


def test_imputed_outcomes_stay_dropouts():
    stacked = stack(tables(6, ("score", "y")), name="_Imputation_")
    data = make_data(stacked, imputation_col="_imputation_")
    assert (data.r == FRAME["y"].notna()).all() and "Those values are not used" in messages(data, "imputed_outcome")
    with pytest.raises(ValueError, match="cannot be told from an observed one"):
        make_data(stacked.assign(y=stacked["y"] > 3), imputation_col="_Imputation_")


def test_what_the_tables_leave_empty_is_imputed_in_each():
    found = pooled(stack(given := tables(names=["score"]))).imputed_covariates()
    assert found["score"].tolist() == pd.concat(given)["score"].tolist()
    assert set(found["site"]) == {"north", "south", "east"} and found["site"].groupby(level=1).nunique().max() > 1


def test_every_table_counts_once_whatever_the_splits():
    model = fit(make_data(stack(tables(5)), imputation_col=".imp"), n_folds=1, n_rep=3)
    assert model.coef[0] == pytest.approx(np.mean([fit(each, n_folds=1).coef[0] for each in tables(5)]))


@pytest.mark.parametrize(
    ("stacked", "options", "text"),
    [
        (stack(tables())[1:], {}, "must hold the same patients, but their rows are"),
        (stack(tables(1)), {}, "two or more"),
        (stack([FRAME, *tables(1)], first=0), {}, "two or more"),
        (stack(tables(1) * 3), {}, "No covariate differs"),
        (stack(tables()).assign(id=range(800)), {"id_col": "id"}, "differ in 'id'"),
        (
            stack([each.sample(frac=1, random_state=1)[::k] for each, k in zip(tables(), (1, -1), strict=False)]).drop(
                columns="id"
            ),
            {},
            "same order",
        ),
        (stack([FRAME.fillna({"site": "west"}), *tables()]), {}, "imputed as 'west', which no patient has"),
    ],
)
def test_tables_that_are_no_imputations_are_refused(stacked, options, text):
    with pytest.raises(ValueError, match=text):
        pooled(stacked, **options)


def test_what_cannot_be_done_with_them_is_refused():
    data = make_data(stack(tables()), imputation_col=".imp")
    with pytest.raises(ValueError, match="hold 4 completed tables"):
        fit(data, n_imputations=10)
    with pytest.raises(ValueError, match="imputes each resample afresh"):
        fit(data).sensitivity_grid([0.0], inference="bootstrap", n_boot=5)
    with pytest.raises(ValueError, match="imputation_col"):
        make_data(stack(tables()))


def test_a_config_reads_them_from_one_file_two_or_a_subject_file(tmp_path, expected):
    stacked, ledger = stack(tables()), Ledger()
    stacked.to_csv(tmp_path / "trial.csv", index=False)
    np.testing.assert_allclose(result(fit(load(tmp_path, ledger, imputation=".imp", id="id"), n_folds=1)), expected)
    assert [(step["left_out"], step["remaining"]) for step in ledger.flow] == [(0, 800), (600, 200)]

    stacked[stacked["arm"] == 1].to_csv(tmp_path / "treated.csv", index=False)
    in_months = stacked[stacked["arm"] == 0].assign(score=lambda frame: 12 * frame["score"])
    in_months.rename(columns={".imp": "m"}).to_csv(tmp_path / "controls.csv", index=False)
    controls = {"path": "controls.csv", "rename": {"m": ".imp"}, "units": {"score": "months"}}
    keys = {"path": "treated.csv", "arm": None, "units": {"score": "years"}, "imputation": ".imp", "controls": controls}
    np.testing.assert_allclose(result(fit(load(tmp_path, **keys), n_folds=1)), expected, rtol=1e-6)
    in_months[in_months[".imp"] < 4].rename(columns={".imp": "m"}).to_csv(tmp_path / "controls.csv", index=False)
    with pytest.raises(ValueError, match="same imputations"):
        load(tmp_path, **keys)

    stacked.drop(columns="y").to_csv(tmp_path / "adsl.csv", index=False)
    FRAME[["id", "y"]].dropna().assign(week=8).to_csv(tmp_path / "trial.csv", index=False)
    data = load(tmp_path, id="id", subjects="adsl.csv", visit={"column": "week", "value": 8}, imputation=".imp")
    np.testing.assert_allclose(result(fit(data, n_folds=1)), expected)
    with pytest.raises(ValueError, match="'number'"):
        load(tmp_path, id="id", subjects="adsl.csv", imputation="number")


def test_only_the_registry_need_be_stacked(tmp_path):
    folder = ROOT / "tests" / "cases" / "stacked-imputations"
    config = (folder / "config.yaml").read_text().replace("  outcome:", "  imputation: .imp\n  outcome:")
    (tmp_path / "config.yaml").write_text(config)
    model = fit(DoubleMLECTData.from_config(tmp_path / "config.yaml", folder), n_folds=1)
    assert model.state.data.patients.n_tables == 5 and model.se[0] == pytest.approx(0.43, abs=0.03)
    assert main(["check", str(tmp_path / "config.yaml"), "--data", str(folder)]) == 0


def test_init_names_the_column(tmp_path):
    stack([FRAME, *tables()], first=0).to_csv(tmp_path / "trial.csv", index=False)
    assert main(["init", str(tmp_path / "trial.csv"), "--out", str(config := tmp_path / "a.yaml")]) == 0
    config.write_text(config.read_text().replace("    # - ", "    - "))
    data = DoubleMLECTData.from_config(config)
    assert data.n_obs == 200 and data.x_cols == COVARIATES and data.patients.n_tables == 4
