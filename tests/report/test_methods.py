"""The plan and the report state the same methods, and name a step exactly when it ran."""

import re
import shutil

import docx
import numpy as np
import pytest
from doubleml.utils import PSProcessor
from helpers import ROOT, analyze, fit, make_data, slow_after, write_config
from lxml import html

from dml_ect import PrimaryScore, make_ect_data
from dml_ect.api import adapter
from dml_ect.cli import main
from dml_ect.estimation import fitting
from dml_ect.estimation.imputation import chains
from dml_ect.estimation.scores.borrowing import drift_widening, under_rule

X = ["X1", "X2", "X3"]
HYBRID = {"trial_value": 1, "concurrent_value": 2, "control_value": 0}
TIMED = {"event": "event", "horizon": 12, "time_unit": "months"}
VISITS = {"earlier": ["y1", "y2"]}
SPLIT = {"cross_fitting": {"n_folds": 2, "n_rep": 1}}
IMPUTER = {
    "learner": "sklearn.pipeline.Pipeline",
    "params": {"steps": [["fill", {"learner": "sklearn.impute.SimpleImputer"}], ["fit", {"learner": "logistic"}]]},
}
TUNED = {"learner": "sklearn.linear_model.LogisticRegression", "tune": {"C": {"choices": [0.1, 1.0]}}}


def gaps(frame):
    return frame.assign(X2=frame["X2"].mask(frame.index % 5 == 0))


def stacked(frame):
    many = frame.loc[np.tile(frame.index, 3)].assign(table=np.repeat([1, 2, 3], len(frame)))
    return many.assign(X2=many["X2"].mask(many.index % 5 == 0, np.random.default_rng(0).normal(size=len(many))))


def three_groups(frame):
    return frame.assign(d=frame["d"] * (1 + (frame.index % 3 == 0)))


def trial_enters_late(frame):
    return three_groups(frame).assign(entry=frame["y"] / 2 * (frame.index % 4 == 0))


# The design, a change to its table, the data's keys, and the other settings.
CONFIGS = {
    "plain": ("paper", None, {}, {}),
    "yes or no": ("binary", None, {}, SPLIT | {"subgroups": ["X1"]}),
    "unadjusted": ("paper", None, {"covariates": [], "unadjusted": True}, {}),
    "rounded up": ("paper", gaps, {}, {"n_imputations": 5, "cross_fitting": {"n_folds": 2, "n_rep": 4}}),
    "unshifted": ("paper", gaps, {}, {"n_imputations": 2, "sensitivity": {"n_points": 3, "shift_imputed": {}}}),
    "indicator": ("paper", gaps, {}, {"missing_covariates": "indicator"}),
    "own tables": ("paper", stacked, {"imputation": "table"}, {}),
    "own imputer": (
        "binary",
        gaps,
        {},
        {"learners": dict.fromkeys(["participation", "completion", "outcome"], IMPUTER)},
    ),
    "fewer covariates": (
        "paper",
        gaps,
        {},
        {
            "learners": {"preset": "linear", "tuning": {"n_trials": 2, "n_folds": 2}}
            | dict.fromkeys(["completion", "outcome"], {"covariates": ["X1"]})
            | {"participation": TUNED | {"covariates": ["X1"]}},
            "cross_fitting": SPLIT["cross_fitting"] | {"propensity_calibration": "isotonic"},
        },
    ),
    "log scale, bootstrap": (
        "long-tail",
        None,
        {},
        {
            "learners": {"preset": "linear", "tilt_scale": "log"},
            "sensitivity": {"n_points": 2, "inference": "bootstrap", "n_boot": 3},
        },
    ),
    "visits": ("visits", None, VISITS, {}),
    "controls with one visit": (
        "visits",
        lambda f: f.mask(np.outer(f["d"] == 0, f.columns.isin(["y1", "y2"]))),
        VISITS,
        {},
    ),
    "survival": ("survival", None, TIMED | {"reason": "reason", "ignorable": ["study end", "never used"]}, {}),
    "competing": ("survival-competing", None, TIMED | {"event_value": 1, "competing_values": [2]}, {}),
    "external entry": ("survival-entry", three_groups, TIMED | HYBRID | {"entry": "entry"}, {"borrowing": 0.5}),
    "trial entry": ("survival", trial_enters_late, TIMED | HYBRID | {"entry": "entry"}, {"borrowing": 0.5}),
    "drift": ("hybrid", None, HYBRID, {"borrowing": {"max_drift": 0.05}}),
}


def methods_in(path):
    """Return the paragraphs and the estimand's cells, from the first heading of the methods to the last reference."""
    texts, inside = [], False
    for element in html.parse(path).xpath("//h2|//h3|//p|//table[@id='estimand']//td"):
        if element.tag in ("h2", "h3"):
            inside = element.get("id", "").startswith(("methods_", "references"))
        elif inside and not element.xpath("ancestor::figure|preceding-sibling::table[@id='characteristics']"):
            texts.append(element.text_content())
    return [text for text in texts if not text.startswith("The effective sizes")]


@pytest.fixture
def called(monkeypatch):
    """The names of some steps, as they are run."""
    names = set()

    def spy(owner, name):
        step = getattr(owner, name)

        def recorded(*arguments, **options):
            found = step(*arguments, **options)
            names.update([name] * (found is not None))
            return found

        monkeypatch.setattr(owner, name, recorded)

    for each in [(chains, "_Group"), (adapter, "tune_nuisance"), (PSProcessor, "adjust_ps")]:
        spy(*each)
    return names


@pytest.mark.parametrize("name", slow_after(2, CONFIGS))
def test_the_plan_and_the_report_name_what_ran(name, tmp_path, undrawn, called, monkeypatch):
    design, change, data, settings = CONFIGS[name]
    frame = make_ect_data(300, design, return_type="DataFrame", random_state=1)
    (frame if change is None else change(frame)).to_csv(tmp_path / "trial.csv", index=False)
    config = write_config(tmp_path, {"arm": "d", "covariates": X} | data, **settings)
    assert main(["check", str(config), "--out", str(tmp_path), "--debug"]) == 0
    fits, cross_fit = [], fitting.cross_fit
    monkeypatch.setattr(fitting, "cross_fit", lambda *given, **more: fits.append(cross_fit(*given, **more)) or fits[-1])
    main_method = settings.get("missing_covariates", "impute")
    monkeypatch.setattr(
        "dml_ect.analyses.sensitivity.missing_covariates.METHODS", {main_method: ""}
    )  # no refit by the others, for comparison
    called.clear()
    stored = analyze(config, tmp_path)
    assert methods_in(tmp_path / "plan.html") == (paragraphs := methods_in(tmp_path / "report.html"))

    text, (fitted,), missing = " ".join(paragraphs), fits, stored.get("missing_covariates", {})
    alone = fitted.comparisons.get("concurrent")
    ran = {
        "chained equations": "_Group" in called,
        "are tuned": "tune_nuisance" in called,
        "isotonic": "adjust_ps" in called,
        "Standard errors allow for that choice": drift_widening(
            PrimaryScore(), under_rule(fitted, fitted.plan.borrowing)
        )
        > 1,
        "Rubin’s rules": bool(missing.get("n_imputations")),
        "also shifted": bool(missing.get("shifts")),
        "imputed by the analyst": "imputation" in data,
        "the intervals do not allow for that": any(each["code"] == "missing_indicator" for each in stored["notices"]),
        "copy reference": "copy_reference" in stored,
        "copy increments": "copy_increments" in stored,
        "As a worst case": bool(stored["calibration"]["covariates"]),
        "cross-fitted": len(fitted.fitter.folds[0]) > 1,
        "relies on the randomisation": alone is not None and alone.repetitions[0].baseline is not None,
        "does not rely on randomisation": alone is not None and alone.repetitions[0].baseline is None,
        "only after entry": bool(stored["diagnostics"]["entry"]),
        "if either the weights or": not stored["diagnostics"]["entry"] and not data.get("unadjusted"),
        "Hazard ratios, up to 12 months": "hazard_ratio" in stored["primary"].get("ratios", {}),
        "score intervals": "risk_ratio" in stored["primary"].get("ratios", {}),
        "bootstrap refits": stored["config"]["sensitivity"]["inference"] == "bootstrap",
        "logarithmic scale": fitted.plan.tilt_scale is not None,
        "Subgroups by": "subgroups" in stored,
    }
    assert {phrase: phrase in text for phrase in ran} == ran
    assert re.findall(r"imputed (\d+) times", text) == [str(missing.get("n_imputations"))] * ("_Group" in called)
    used = {each for learner in stored["learners"].values() for each in learner["covariates"]} & set(X)
    page = html.parse(tmp_path / "report.html").getroot().text_content()
    for claim in ("It adjusts for", ", adjusted for"):
        assert set(re.findall(r"X\d", "".join(re.findall(rf"{claim} [^.]*", page)))) == used
    assert "While alive" not in page and "(no covariate)" not in page
    assert ("Either set of models is right" in page) == (not stored["diagnostics"]["entry"])
    assert ("azard ratio, up to 12 months" in page) == ("horizon" in data)


def test_a_report_from_python_names_supplied_predictions_and_each_models_covariates(frame, tmp_path, undrawn):
    model = fit(frame, n_folds=1, nuisance_covariates={"ml_g0": ["age"], "ml_pi": []})
    model.fit(external_predictions={"arm": {"ml_m": np.full((len(frame), 1), 0.4)}})
    model.report(tmp_path, sensitivity={"n_points": 2})
    text = " ".join(methods_in(tmp_path / "report.html"))
    assert "For the outcome in the control arm the model sees only age." in text
    assert "For any dropout the model sees no covariate." in text
    assert "The predictions for participation were supplied" in text and "For participation" not in text


def test_several_rows_of_a_patient_are_worth_no_more_than_one_and_the_visit_is_named(tmp_path, undrawn):
    folder = shutil.copytree(ROOT / "tests" / "cases" / "natural-history", tmp_path / "case")
    stored = analyze(folder / "right_all.yaml", tmp_path)
    assert stored["diagnostics"]["weights"]["control"]["ess"] <= stored["data"]["counts"]["control"]["patients"]
    assert "at Month 12" in html.parse(tmp_path / "report.html").xpath("//p[strong='Question. ']")[0].text_content()
    assert (stored["primary"]["coef"], stored["primary"]["se"]) == pytest.approx((3.0787, 0.4893), abs=1e-4)


def test_signs_labels_and_cuts_are_tidy_in_every_file(tmp_path, frame, undrawn):
    frame = frame.assign(y=-frame["y"], score=frame["score"] + np.random.default_rng(0).random(len(frame)) / 1000)
    data = make_data(frame.replace({"east": "e\x00st\x1b"}), names={"trial": "“A”\x00"})
    results = fit(data, n_folds=1).report(tmp_path, sensitivity={"n_points": 2}, subgroups=["score"])
    word = docx.Document(tmp_path / "report.docx").element
    assert f"is \u2212{-results.effects['primary'].coef:.3f}" in "".join(word.xpath("//w:t/text()"))
    low = results.subgroups.iloc[0]
    assert len(low["group"]) <= len("up to -0.1234") and low["trial"] == np.ceil(frame["arm"].sum() / 2)
    assert low["control"] == (frame.loc[frame["arm"] == 0, "score"] <= float(low["group"].split()[-1])).sum()
    for path in [tmp_path / "report.html", *tmp_path.rglob("*.csv")]:
        text = path.read_text("utf-8")
        assert not re.search("[\x00-\x08\x0b-\x1f]", text)
        assert path.suffix == ".html" or text.isascii() or text.startswith("\ufeff")
