"""One entry in the list of analyses reaches the checks, the results, the files, the report and the plan."""

import json
from dataclasses import dataclass, replace

import pytest
from helpers import write_config

import dml_ect
from dml_ect.analyses import catalogue
from dml_ect.cli import main
from dml_ect.report.contents import SHOWN_AS, Shown
from dml_ect.report.document import Paragraph


@pytest.fixture
def config(tmp_path, frame, undrawn):
    frame.to_csv(tmp_path / "trial.csv", index=False)
    return write_config(tmp_path, {}, subgroups=["site"])


@dataclass
class Counted:
    size: int

    def files(self):
        return {"own.csv": "n\n"}


def change(monkeypatch, **fields):
    listed = [replace(each, **fields) if each.key == "subgroups" else each for each in catalogue.ANALYSES]
    monkeypatch.setattr(catalogue, "ANALYSES", listed)


@pytest.mark.parametrize("applies", [True, False])
def test_an_entry_decides_everything(config, tmp_path, monkeypatch, applies):
    change(monkeypatch, applies=lambda data, request: applies, run=lambda run: Counted(len(run.data.patients)))
    shown = Shown(
        section=lambda facts: [Paragraph("Its own section.")],
        methods={"Own": lambda methods, cite: [Paragraph("Its own method.")]},
    )
    monkeypatch.setitem(SHOWN_AS, "subgroups", shown)
    results = dml_ect.analyze(config, out := tmp_path / "out")
    assert main(["check", str(config), "--out", str(out)]) == 0
    report, plan = ((out / f"{name}.html").read_text("utf-8") for name in ("report", "plan"))
    found = [
        results.subgroups is not None,
        results.to_dict().get("subgroups") == {"size": 300},
        (out / "own.csv").exists(),
    ]
    assert [*found, "Its own section." in report, "Its own method." in report, "Its own method." in plan] == [
        applies
    ] * 6


def test_its_check_comes_before_the_fit_and_in_the_blind_check(config, tmp_path, monkeypatch, capsys):
    def refuse(data, request):
        raise ValueError("Not with these settings.")

    change(monkeypatch, check=refuse)
    monkeypatch.setattr("dml_ect.api.analysis._fit", lambda *_: pytest.fail("The fit began."))
    with pytest.raises(ValueError, match="Not with these"):
        dml_ect.analyze(config, tmp_path / "out")
    assert main(["check", str(config)]) == 1 and "Not with these" in capsys.readouterr().err


def test_analyze_does_what_the_command_does(config, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    results = dml_ect.analyze(str(config))
    assert main(["analyze", str(config), "--out", "other"]) == 0
    ours, theirs = tmp_path / "results" / config.stem, tmp_path / "other"
    assert {path.resolve() for path in results.written} == {path for path in ours.rglob("*") if path.is_file()}
    assert sorted(path.name for path in ours.rglob("*")) == sorted(path.name for path in theirs.rglob("*"))
    assert results.to_dict() == json.loads((theirs / "results.json").read_text("utf-8"))
