"""Awkward tables."""

import numpy as np
import pandas as pd
import pytest
from helpers import COVARIATES, accepting, fit, make_data, messages, result, stops, trial_frame
from lightgbm import LGBMRegressor

from dml_ect import DoubleMLECT, DoubleMLECTData, TiltingScore

BOTH = pytest.mark.parametrize("learners", ["linear", "auto"])


@pytest.mark.parametrize("arms", [[0], [1], [0, 1]])
def test_an_arm_without_dropout(frame, arms):
    frame["y"] = frame["y"].mask(frame["arm"].isin(arms), trial_frame(dropout=False)["y"])
    model = DoubleMLECT(make_data(frame), n_rep=1, n_folds=2, random_state=0).fit(store_models=True)
    for arm in arms:
        assert (model.predictions[f"ml_pi{arm}"] == 1).all()
        assert model.models[f"ml_pi{arm}"]["arm"] == [None]
        np.testing.assert_array_equal(result(model.rescore(TiltingScore(**{f"gamma_r{arm}": 2}))), result(model))


@BOTH
@pytest.mark.parametrize("count", [1, 2, 3])
def test_a_few_dropouts_or_events_use_the_marginal_rate(learners, count):
    frame = trial_frame(dropout=False)
    first = frame.index[frame["arm"] == 1][:count]
    lost = frame.assign(y=frame["y"].mask(frame.index.isin(first)))
    rare = frame.assign(y=np.where(frame["arm"] == 1, frame.index.isin(first), frame["y"] > 3))
    for table, name in ((lost, "trial completion"), (rare, "trial outcome")):
        model = fit(table, learners=learners, score=TiltingScore(0.1, 0.1, 0.1))
        assert np.isfinite(result(model)).all()
        assert name in messages(model, "fallback") and "marginal rate" in messages(model, "fallback")
    assert model.arm_means().loc["trial", "coef"] == pytest.approx(count / frame["arm"].sum())


@BOTH
@pytest.mark.parametrize("arms", [[0], [1], [0, 1]])
def test_a_constant_outcome_is_predicted(frame, learners, arms):
    frame.loc[frame["arm"].isin(arms) & frame["y"].notna(), "y"] = 7.0
    model = fit(frame, learners=learners, score=TiltingScore(0.2, 0.2, 0.2))
    assert "constant" in messages(model, "fallback")
    np.testing.assert_allclose(model.arm_means()["coef"].iloc[[1 - arm for arm in arms]], 7)
    assert np.isfinite(model.sensitivity_grid().confint(joint=True)).all(axis=None)
    assert model.tipping_point().conclusion.startswith("The estimated effect")


def test_an_empty_or_tiny_arm_gives_the_four_counts(frame):
    with pytest.raises(ValueError, match=r"trial: 0 completed, 0 dropped out; control: \d+ completed, \d+ dropped"):
        make_data(frame[frame["arm"] == 0])
    with pytest.raises(ValueError, match=r"control: 0 completed, \d+ dropped out"):
        make_data(frame.assign(y=frame["y"].where(frame["arm"] == 1)))
    tiny = pd.concat([frame.dropna().query("arm == 1").head(3), frame.query("arm == 0")])
    with pytest.raises(ValueError, match=r"n_folds=5.*trial: 3 completed, 0 dropped out"):
        fit(tiny)


@pytest.mark.parametrize(
    ("recode", "options"),
    [
        (lambda arm: arm == 1, {}),
        (lambda arm: arm.astype(float), {"trial_value": "1"}),
        (lambda arm: arm.map({1: "Y", 0: " n"}), {}),
        (lambda arm: arm.map({1: "TRUE", 0: "False"}), {}),
        (lambda arm: arm.astype(str), {}),
        (lambda arm: pd.Categorical(arm.astype(str), ["1", "0"], ordered=True), {}),
        (lambda arm: arm.map({1: "Drug ", 0: "Registry"}), {"trial_value": "drug"}),
        (lambda arm: arm.map({1: "A", 0: "B"}), {"control_value": "B"}),
        (lambda arm: 1 - arm, {"trial_value": 0}),
    ],
)
def test_arm_codings_agree(frame, recode, options):
    recoded = make_data(frame.assign(arm=recode(frame["arm"])), **options)
    np.testing.assert_array_equal(recoded.d, frame["arm"])
    np.testing.assert_array_equal(result(fit(recoded)), result(fit(frame)))


def test_three_arms_need_both_values(frame):
    three = pd.concat([frame, frame.head(20).assign(arm=2)], ignore_index=True)
    for options in ({}, {"trial_value": 1}):
        with pytest.raises(ValueError, match="'2'.*control_value"):
            make_data(three, **options)
    data = make_data(three, trial_value=1, control_value=0)
    assert "20 rows" in messages(data, "other_arms")
    np.testing.assert_array_equal(result(fit(data)), result(fit(frame)))
    np.testing.assert_array_equal(fit(data).gate(three[["site"]]).coef, fit(frame).gate(frame[["site"]]).coef)


def put(frame, column, value, row=7):
    return frame.assign(**{column: frame[column].astype(object).mask(frame.index == row, value)})


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda f: f.assign(arm=f["arm"].map({1: "A", 0: "B"})), {}, "Set trial_value"),
        (lambda f: f.assign(arm=f["arm"] + 1), {}, "Set trial_value"),
        (lambda f: f, {"trial_value": "drug"}, "No row.*'drug'"),
        (lambda f: put(f, "arm", None), {}, "'arm' has missing values.*row 7"),
        (lambda f: put(f.fillna(0).assign(r=1), "y", np.nan), {"r_col": "r"}, "marked as completed.*row 7"),
        (lambda f: put(f.fillna(0).assign(r=1), "r", 2), {"r_col": "r"}, "has 2 .row 7"),
        (lambda f: put(f, "y", np.inf), {}, "'y' has infinite values.*row 7"),
        (lambda f: put(f, "age", -np.inf), {}, "'age' has infinite values.*row 7"),
        (lambda f: put(f, "age", "<5"), {}, "'age' must hold numbers.*'<5'.*row 7"),
        (lambda f: f.assign(age=f["age"].map("{} kg".format)), {}, "'age' must hold numbers.*kg"),
        (lambda f: put(f, "y", "12 kg"), {}, "'y' must hold numbers.*'12 kg'"),
        (lambda f: f.assign(age=np.nan), {}, "'age' has no values"),
        (lambda f: f.assign(age=pd.Timestamp("2020-01-01")), {}, "Convert it to a number"),
        (lambda f: f, {"covariates": ["age", "y"]}, "'y' is the outcome"),
        (lambda f: f, {"covariates": ["age", "arm"]}, "'arm' is the arm"),
        (lambda f: f.assign(r=f["y"].notna()), {"covariates": ["r"], "r_col": "r"}, "'r' is the completion"),
        (lambda f: f, {"covariates": ["scroe"]}, "Did you mean 'score'"),
        (lambda f: f, {"covariates": ["age"], "categorical": ["site"]}, "also be among the covariates"),
        (lambda f: put(f.assign(id=f.index), "id", 3), {"id_col": "id"}, "more than once: 3 .rows 3, 7"),
        (lambda f: pd.concat([f, f[["age"]]], axis=1), {}, "More than one column"),
        (lambda f: put(f.assign(c=f.index % 5.0), "c", None), {"cluster_cols": "c"}, "'c' has missing values"),
        (lambda f: f, {"covariates": ["age"], "cluster_cols": ["site", "score"]}, "Exactly one cluster"),
    ],
)
def test_errors_name_the_cause(frame, change, options, message):
    with pytest.raises(ValueError, match=message):
        make_data(change(frame), **options)


@pytest.mark.parametrize(
    "options",
    [{"learners": "linear"}, {"learners": "auto"}, {"ml_g": LGBMRegressor(n_estimators=5, verbose=-1, n_jobs=1)}],
)
def test_missing_covariates_drop_no_row(frame, options):
    frame.loc[:9, "age"], frame.loc[5:7, "site"], frame.loc[20, "score"] = np.nan, None, np.nan
    model = fit(frame, **options)
    assert model.n_obs == len(frame) and np.isfinite(result(model)).all()
    assert "'age' is missing for 10 patients" in messages(model, "missing_covariate")
    assert "'site' is missing for 3 patients" in messages(model, "missing_covariate")
    assert np.isfinite(model.calibrate().box).all() and model.diagnostics().balance["after"].notna().all()


def test_the_indicator_method_uses_the_training_fold_only(frame):
    frame.loc[:9, "age"] = np.nan
    model = DoubleMLECT(make_data(frame), learners="linear", n_rep=1, missing_covariates="indicator").fit(
        store_models=True
    )
    for pipeline, (train, _) in zip(model.models["ml_m"]["arm"][0], model.smpls[0], strict=True):
        assert pipeline["impute"].statistics_[0] == pytest.approx(frame["age"].iloc[train].median())


def test_redundant_columns_and_odd_names_change_nothing(frame):
    odd = frame.rename(columns={"age": "âge [years]", "score": "a <b> score"}).assign(
        one=1, again=frame["age"], text="x"
    )
    data = make_data(odd, ["âge [years]", "a <b> score", "site", "one", "again", "text"])
    np.testing.assert_allclose(result(fit(data)), result(fit(frame)), rtol=1e-7)
    assert np.isfinite(result(fit(data, learners="lightgbm", n_folds=2))).all()


@BOTH
def test_a_trial_level_that_no_control_has_is_an_overlap_warning(frame, learners):
    frame.loc[frame.index[frame["arm"] == 1][0], "site"] = "island"
    with pytest.warns(UserWarning, match="overlap.*'island'.*1 trial patient"):
        assert np.isfinite(result(fit(frame, learners=learners))).all()


def test_identifiers_and_repeated_patients_warn(frame):
    for ids in (frame.index + 1000, [f"P-{i}" for i in frame.index]):
        with pytest.warns(UserWarning, match="'who' looks like a patient identifier"):
            data = make_data(frame.assign(who=ids), [*COVARIATES, "who"])
        assert not any("P-" in name for name in data.feature_names)
    with pytest.warns(UserWarning, match="Duplicated rows: 2"):
        make_data(pd.concat([frame, frame.head(2)]))


@BOTH
def test_separation_gives_a_finite_result_and_an_overlap_warning(frame, learners):
    model = fit(
        make_data(frame.assign(score=frame["score"] + 20 * frame["arm"]), accept=accepting("scale")), learners=learners
    )
    assert np.isfinite(result(model)).all()
    assert any(n.level == "warning" and "overlap" in n.message for n in model.notices)


@pytest.mark.parametrize(
    "change",
    [
        lambda f: f.set_axis(np.arange(len(f))[::-1] // 2),
        lambda f: f.set_axis([f"p{i}" for i in f.index]),
        lambda f: f.convert_dtypes(),
        lambda f: f.convert_dtypes(dtype_backend="pyarrow"),
        lambda f: f.astype(object),
        lambda f: f.astype({"site": "category"}),
        lambda f: f.assign(site=f["site"].mask(f.index % 2 == 0, " " + f["site"].str.upper())),
        lambda f: f.rename(columns={"age": " AGE"}),
    ],
)
def test_index_and_dtypes_change_nothing_and_the_frame_is_untouched(frame, change):
    changed = change(frame)
    before = changed.copy(deep=True)
    np.testing.assert_array_equal(result(fit(changed, n_folds=np.int64(5))), result(fit(frame)))
    pd.testing.assert_frame_equal(changed, before)


def test_the_data_are_a_snapshot(frame):
    data = make_data(frame)
    expected = result(fit(data))
    frame.loc[:, ["age", "y"]] = 0.0
    np.testing.assert_array_equal(result(fit(data)), expected)
    with pytest.raises(AttributeError, match="Build a new"):
        data.x_cols = ["age"]
    with pytest.warns(UserWarning, match="Every other column"):
        assert DoubleMLECTData(trial_frame(), "y", "arm").x_cols == COVARIATES


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"learners": "lineer"}, "Did you mean 'linear'"),
        ({"n_folds": 0}, "n_folds must be at least 1; got 0"),
        ({"n_rep": 2.5}, "n_rep must be a whole number"),
        ({"ml_m": LGBMRegressor()}, "ml_m needs a classifier"),
        ({"ml_g": LGBMRegressor}, "must be an instance"),
        ({"ml_g": {"treated": None}}, "Unknown arm in ml_g"),
        ({"nuisance_covariates": {"ml_g": ["agee"]}}, "Did you mean 'age'"),
        ({"tilt_scale": "log"}, "Raise the shift"),
    ],
)
def test_bad_arguments_are_refused_before_fitting(frame, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        DoubleMLECT(make_data(frame), **options)


def test_a_missing_value_code_is_pointed_out(frame):
    assert f"'y' has '-99' for {frame['y'].isna().sum()} patients" in stops("sentinel", make_data, frame.fillna(-99))
    assert not messages(make_data(put(frame, "age", 99.0)), "sentinel")


def test_a_table_in_python_may_have_any_index_and_any_names(frame):
    rows, right = np.arange(len(frame)), make_data(frame)
    for index in (pd.MultiIndex.from_arrays([rows // 2, rows % 2]), pd.Index(rows // 2), pd.Index([np.nan, *rows[1:]])):
        data = make_data(frame.set_axis(index))
        assert data.labels.equals(index) and np.array_equal(data.y, right.y, equal_nan=True)
    numbered = frame.assign(first=frame["y"] + rows % 3, dose=rows % 5).rename(columns={"first": 1, "y": 2})
    data = DoubleMLECTData(numbered, 2, "arm", "age", earlier_cols=[1], varying_cols={"dosage": ["dose"]})
    assert data.patients.outcome.n_visits == 2 and (data.data["dose"] == rows % 5).all()
    twins = make_data(frame.assign(g=rows % 3, G=rows % 7), ["g", "G"], categorical="g")
    assert list(twins.patients.covariates.levels) == ["g"]


def test_the_ids_of_arms_that_are_left_out_are_not_read(frame):
    other = np.arange(len(frame)) % 7 == 0
    table = frame.assign(arm=frame["arm"].mask(other, 2), id=np.where(other, 0, np.arange(len(frame))))
    assert make_data(table, trial_value=1, control_value=0, id_col="id").n_obs == np.sum(~other)


def test_bands_without_a_stated_order_run_from_low_to_high(frame):
    bands = ["<=2", "3-9", "10-50", ">50"]
    assert (
        make_data(frame.assign(size=np.resize(bands[::-1], len(frame))), ["size"]).patients.covariates.levels["size"]
        == bands
    )
