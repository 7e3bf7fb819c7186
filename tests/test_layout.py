"""Imports point one way through the stages, and released module paths still import."""

import ast
import tomllib
from importlib import import_module

import pytest
from helpers import ROOT

import dml_ect

# The reader and the data stage share the meaning of labels, so either may use the other's rules.
STAGES = "common plots read,data imputation inference crossfit arms endpoints scores model sensitivity diagnostics"
STAGES += " results report simulation datasets config api cli"
RANKS = {name: rank for rank, names in enumerate(STAGES.split()) for name in names.split(",")}


def test_no_stage_imports_a_later_one_or_a_private_name():
    faults = []
    for path in (ROOT / "dml_ect").rglob("[a-z]*.py"):
        parts = path.relative_to(ROOT / "dml_ect").with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                private = any(alias.name.startswith("_") for alias in node.names)
                if private or RANKS[node.module.split(".")[0]] > RANKS[parts[0]]:
                    faults.append(f"{'/'.join(parts)} imports {node.module}")
    assert faults == []


def test_the_wheel_lists_every_package():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["setuptools"]["packages"]
    folders = [path.parent for top in ("dml_ect", "learners") for path in (ROOT / top).rglob("__init__.py")]
    assert set(listed) == {".".join(each.relative_to(ROOT).parts).removeprefix("learners.") for each in folders}


@pytest.mark.parametrize(
    ("module", "name"),
    [
        ("analysis", "load_results"),
        ("datasets", "make_ect_data"),
        ("diagnostics", "Diagnostics"),
        ("estimator", "DoubleMLECT"),
        ("notices", "ECTWarning"),
        ("scores.adapters", "TiltingScore"),
        ("scores.adapters", "register_score"),
    ],
)
def test_released_module_paths_still_import(module, name):
    assert getattr(import_module(f"dml_ect.{module}"), name) is getattr(dml_ect, name)
