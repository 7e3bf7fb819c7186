"""The code in the README and the manual runs, and the references are complete."""

import ast
import doctest
import os
import re
import shlex
import shutil
from dataclasses import asdict

import numpy as np
import pytest
import yaml
from helpers import ROOT, make_data

from dml_ect import DoubleMLECTData, ECTWarning, Notice
from dml_ect.analyses.borrowing import characteristics
from dml_ect.api import compare
from dml_ect.api import model as api
from dml_ect.cli import main
from dml_ect.common.notices import announce
from dml_ect.config.analysis import AnalysisConfig, CompareConfig, PlanConfig
from dml_ect.config.loading import load_config
from dml_ect.estimation.scores import built_in, registry
from dml_ect.ingest.findings import FINDINGS
from dml_ect.simulation import designs
from dml_ect.simulation.config import StudyConfig

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NUMBER = re.compile(r"(-?\d+\.?\d*)")
# Released manuals printed a verdict that took the worst case for a confounder, and a bias as a hazard ratio, which was
# read as the treatment's. Conclusions no longer give either.
WITHDRAWN = re.compile(r"A hidden confounder .*? fragile\.| \(a hazard ratio of [\d.]+\)", re.DOTALL)
# They also called the control treatment no treatment.
REWORDED = {"Mean, with treatment": "Mean with Drug A", "Mean, without treatment": "Mean with the control treatment"}
REWORDED |= {"patients, untreated,": "patients, given the control treatment,"}
BLOCK = re.compile(r"^```(python|console|yaml|text)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def pages_with_code():
    """Today's pages, and the code of each released manual where it differs. Never edit the latter."""
    released = sorted((ROOT / "tests" / "released").glob("*/*.md"))
    by_code = {tuple(BLOCK.findall(page.read_text("utf-8"))): page for page in [*released, *PAGES]}
    pages, quick = [page for code, page in by_code.items() if code], [ROOT / "README.md", ROOT / "docs" / "tutorial.md"]
    return [pytest.param(page, marks=[] if page in quick else [pytest.mark.slow]) for page in pages]


def in_todays_words(printed):
    for then, now in REWORDED.items():
        printed = printed.replace(then, now)
    return WITHDRAWN.sub("", printed)


def assert_printed(expected, printed, moved=0.0):
    """Find each paragraph of a page's output in what was printed. Other library versions may move the last digits.

    A better default may have `moved` a released manual's figures by a share of their size.
    """
    for paragraph in expected.split("\n\n"):
        pieces = NUMBER.split(" ".join(paragraph.split()))
        pattern = "".join(NUMBER.pattern if place % 2 else re.escape(piece) for place, piece in enumerate(pieces))
        assert (found := re.search(pattern, " ".join(printed.split()))), f"{paragraph}\nis not in\n{printed}"
        assert list(map(float, found.groups())) == pytest.approx(list(map(float, pieces[1::2])), abs=0.011, rel=moved)


@pytest.mark.filterwarnings("ignore:Sensitivity analysis not implemented for callable")
@pytest.mark.parametrize("page", pages_with_code(), ids=lambda page: f"{page.parent.name}/{page.name}")
def test_the_code_runs(page, tmp_path, monkeypatch, request, undrawn, capsys):
    if page != ROOT / "docs" / "tutorial.md" and "```text" not in page.read_text("utf-8"):  # it prints no results
        request.getfixturevalue("one_split")
    monkeypatch.setattr(registry, "_REGISTRY", dict(vars(registry)["_REGISTRY"]))  # a page may register a score
    shutil.copytree(ROOT / "configs", tmp_path / "configs")
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": __name__}
    for language, code in BLOCK.findall(page.read_text("utf-8")):
        if language == "python":
            exec(compile(code, str(page), "exec"), namespace)
        elif language == "console":
            for line in code.splitlines():
                assert main([*shlex.split(line)[1:], "--debug"]) == 0
        elif language == "text" and page in PAGES:
            assert_printed(code, capsys.readouterr().out)
        elif language == "text":
            assert_printed(in_todays_words(code), capsys.readouterr().out, moved=0.05)
        else:
            named = re.match(r"# (\S+\.yaml)", code)
            path = tmp_path / (named[1] if named else "example.yaml")
            path.write_text(code, encoding="utf-8")
            schema = StudyConfig if "designs:" in code else CompareConfig if "compare" in path.name else AnalysisConfig
            schema = PlanConfig if "planning:" in code else schema
            assert load_config(path, schema).format_version == 1
    if page.name == "tutorial.md":
        most = 0.5 if page.parent.name == "0.1.0" else 1.0  # as each page's text says
        assert namespace["tipping"].get().status == "tips" and namespace["tipping"].get().multiple < most
    if page in PAGES and (folder := os.environ.get("DML_ECT_IMAGES")):
        for image in tmp_path.glob("*.png"):
            shutil.copy(image, ROOT / folder)


@pytest.mark.parametrize("module", [designs, api, compare, built_in, characteristics])
def test_docstring_examples(module):
    outcome = doctest.testmod(module)
    assert outcome.attempted and not outcome.failed


def test_every_config_key_is_documented():
    manual = "".join(page.read_text("utf-8") for page in PAGES if page.stem != "architecture")
    for schema in (AnalysisConfig.model_json_schema(), StudyConfig.model_json_schema()):
        keys = {key for section in (schema, *schema["$defs"].values()) for key in section["properties"]}
        assert [key for key in keys if f"`{key}`" not in manual] == []


def test_every_stop_and_warning_has_its_effect_and_its_remedy():
    calls = [
        node
        for path in (ROOT / "dml_ect").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "Notice" and "'warning'" in ast.unparse(node)
    ]
    warnings = {call.args[0].value for call in calls if isinstance(call.args[0], ast.Constant)}
    warnings |= {"effective_sample_size", "tilt_misfit"}  # their codes are looked up
    findings, warned = (ROOT / "docs" / "findings.md").read_text("utf-8").split("\n## Warnings\n")
    row = re.compile(r"^\| `(\w+)` \| [^|]+ \| [^|]+ \| [^|]+ \|$", re.MULTILINE)
    assert set(row.findall(findings)) == set(FINDINGS) and set(row.findall(warned)) == warnings


def test_stops_and_warnings_point_to_their_page(frame):
    with pytest.raises(ValueError, match="docs/findings.md says what each finding does"):
        make_data(frame.assign(age=frame["age"].mask(frame.index < 3, 999)))
    with pytest.warns(ECTWarning, match=r"Look\. See balance in docs/findings\.md\.$"):
        announce([Notice("balance", "Look.", "warning")])


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize(
    "released", sorted((ROOT / "tests" / "released").glob("*/configs/*")), ids=lambda path: path.name
)
def test_a_released_config_is_among_those_that_the_tests_run_or_still_reads_its_data(released, request):
    now = ROOT / "configs" / released.name
    then, today = (yaml.safe_load(path.read_text("utf-8")) for path in (released, now))
    if then != today and "designs" in then:
        assert load_config(released, StudyConfig).build(now.parent).weights == then["weights"]
    elif then != today:
        read = (DoubleMLECTData.from_config(path, request.getfixturevalue("real")) for path in (released, now))
        kept = [
            (asdict(each.patients.covariates), asdict(each.patients.outcome), dict(each.patients.groups))
            for each in read
        ]
        np.testing.assert_equal(*kept)
