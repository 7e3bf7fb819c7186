import re
import shutil

import pytest
from helpers import analyze, trial_frame, write_config

NAME = "<script>document.title='x'</script>"


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    frame = trial_frame().rename(columns={"age": NAME, "score": r"=1+$\oops{$"})
    frame["id"] = frame["alias"] = [f"SECRET{i}" for i in frame.index]
    frame.loc[frame.index[frame["arm"] == 1][:3], "site"] = "<b>x</b>"
    frame.to_csv(folder / "trial.csv", index=False)
    data = {"covariates": [NAME, r"=1+$\oops{$", "site", "alias"], "id": "id", "filter": {"id": list(frame["id"][:-1])}}
    analyze(write_config(folder, data, title="<i>A & B</i>", estimand={"population": "Adults <65"}), folder)
    return folder


def test_the_report_leads_with_the_conclusion_and_names_no_patient(out):
    page = re.sub(r"base64,[^\"]+", "", (out / "report.html").read_text(encoding="utf-8"))
    order = ["Question.", "The estimated effect", "What would overturn", "Warnings that undermine", "Poor overlap"]
    order += [
        "Contents",
        "Patient flow",
        "Baseline characteristics",
        "The primary analysis",
        "The tipping point beside each",
    ]
    order += ["Adults &lt;65", "Biometrics", "Tipping points of each", "SHA-256"]
    assert sorted(order, key=page.index) == order
    assert "SECRET" not in page and str(out) not in page and "<script" not in page and "<b>" not in page


def test_the_report_opens_offline_in_a_browser_and_fits_the_printed_page(out):
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if browser is None:
        pytest.skip("no Chromium on PATH, so the report was not opened in a browser")
    sync_api = pytest.importorskip("playwright.sync_api")
    problems, requests = [], []
    with sync_api.sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=browser, args=["--disable-background-networking"]).new_page()
        page.on("console", lambda message: problems.append(message.text))
        page.on("pageerror", problems.append)
        page.on("request", lambda request: requests.append(request.url))
        page.goto((out / "report.html").as_uri())
        assert page.title() == "<i>A & B</i>" and NAME in page.inner_text("body")
        widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
        assert len(widths) == 6 and min(widths) > 0
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        page.emulate_media(media="print")
        page.set_viewport_size({"width": 657, "height": 986})  # A4 within its margins
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        assert page.evaluate("[...document.querySelectorAll('figure')].every(each => each.offsetHeight < innerHeight)")
        assert page.pdf().startswith(b"%PDF")
    assert problems == [] and [url for url in requests if not url.startswith("data:")] == [
        (out / "report.html").as_uri()
    ]


@pytest.mark.parametrize(
    ("change", "data", "settings", "expected"),
    [
        (lambda f: f.assign(y=f["y"] * 0 + 5), {}, {}, "the outcome is constant"),
        (
            lambda f: f.assign(y=(f["y"] > 4) & (f["arm"] == 0)),
            {"covariates": ["score"]},
            {},
            'Odds ratio</td><td class="n">0.00<',
        ),
        (lambda f: f.assign(y=0), {"covariates": ["score"]}, {}, "not estimable"),
        (
            lambda f: f.assign(c=f.index % 9, age=f["age"].mask(f.index < 9)),
            {"cluster": "c"},
            {"n_imputations": 2},
            "clustering by c",
        ),
        (
            lambda f: f.assign(score=f["score"] + 9 * f["arm"]),
            {"accept": {"scale": "The groups do differ so much."}},
            {"sensitivity": {}},
            "no selection on the outcome is as strong",
        ),
        (lambda f: f, {}, {"sensitivity": dict.fromkeys(["gamma_s", "gamma_r0", "gamma_r1"], [0])}, "Tipping points"),
    ],
)
def test_awkward_trials_still_get_a_report(tmp_path, frame, undrawn, change, data, settings, expected):
    change(frame).to_csv(tmp_path / "trial.csv", index=False)
    analyze(write_config(tmp_path, data, **settings), tmp_path)
    page = re.sub(r"base64,[^\"]+", "", (tmp_path / "report.html").read_text(encoding="utf-8"))
    assert expected in page and not re.search(r"\bnan\b|\bNone\b", page)
