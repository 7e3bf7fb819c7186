"""Imports point one way through the folders, every definition is described, and released names still import."""

import ast
import json
import tomllib
from importlib.util import resolve_name

import pytest
from helpers import ROOT

import dml_ect

# Each may import those before it. Within a folder that is listed by its parts, the same holds for them.
ORDER = ["common", "plots", "cohort", "ingest"]
ORDER += [f"estimation.{part}" for part in ("imputation", "inference", "nuisances", "arms", "endpoints", "crossfit")]
ORDER += [
    "estimation.scores",
    "estimation.fitting",
    "analyses",
    "report",
    "config",
    "api",
    "simulation",
    "datasets",
    "cli",
    "__main__",
]
NO_READING = ("estimation", "analyses", "report")  # these know the patients only as a cohort
# The package's own lazy names, the learners that a config names, and multiprocessing's alias for the user's script.
BY_NAME = {"dml_ect.__init__", "dml_ect.config.learners", "dml_ect.common.pickling"}


def rank(module):
    path = f"{module}.".removeprefix("dml_ect.")
    return next((place for place, name in enumerate(ORDER) if path.startswith(f"{name}.")), len(ORDER))


def faults_of(module, source):
    """Yield what a module must not import, by any statement at any depth, or by name."""
    for node in ast.walk(ast.parse(source)):
        targets = []
        if isinstance(node, ast.Import):
            targets = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
            targets = [f"{base}.{alias.name}" for alias in node.names]
        used = {getattr(node, field, None) for field in ("id", "attr", "name")}
        if module not in BY_NAME and used & {"import_module", "__import__", "__init_subclass__", "modules"}:
            yield f"{module} finds code by name"
        for target in (each for each in targets if each.split(".")[0] == "dml_ect"):
            reads = module.split(".")[1] in NO_READING and target.startswith("dml_ect.ingest")
            if rank(target) > rank(module) or reads or "._" in target:
                yield f"{module} imports {target}"


def test_no_folder_imports_a_later_one_or_a_private_name():
    paths = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in ROOT.glob("dml_ect/**/*.py")}
    assert [fault for module, path in paths.items() for fault in faults_of(module, path.read_text("utf-8"))] == []
    assert {module for module in paths if rank(module) == len(ORDER)} == {
        "dml_ect.__init__",
        "dml_ect.estimation.__init__",
    }


@pytest.mark.parametrize(
    "source",
    [
        "from ..api import DoubleMLECT",
        "from .. import api",
        "from .. import DoubleMLECT",
        "import dml_ect.api",
        "import dml_ect",
        "from dml_ect.api import model",
        "def f():\n    from ..api import DoubleMLECT",
        "if TYPE_CHECKING:\n    from ..api import DoubleMLECT",
        "importlib.import_module('dml_ect.api')",
        "from importlib import import_module as load",
        "__import__('dml_ect.api')",
        "sys.modules['dml_ect.api']",
        "from ..common.checks import _private",
    ],
)
def test_every_kind_of_import_is_seen(source):
    assert list(faults_of("dml_ect.cohort.patients", source))


def test_the_wheel_lists_every_package():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["setuptools"]["packages"]
    folders = [path.parent for top in ("dml_ect", "learners") for path in (ROOT / top).rglob("__init__.py")]
    assert set(listed) == {".".join(each.relative_to(ROOT).parts).removeprefix("learners.") for each in folders}


def undescribed(body):
    """Yield the classes and functions without a docstring. Python itself says what its special methods do."""
    for node in body:
        if not isinstance(node, ast.ClassDef | ast.FunctionDef) or node.name.startswith("__"):
            continue
        repeats = any(ast.unparse(each).endswith(("overload", ".setter")) for each in node.decorator_list)
        if not repeats and not ast.get_docstring(node):
            yield node.name
        if isinstance(node, ast.ClassDef):
            yield from undescribed(node.body)


def test_every_class_function_and_method_has_a_docstring():
    assert list(undescribed(ast.parse("class A:\n    def _b(self): ...").body)) == ["A", "_b"]
    paths = [path for top in ("dml_ect", "learners/ect_learners") for path in (ROOT / top).rglob("*.py")]
    bare = [f"{path.name}: {name}" for path in paths for name in undescribed(ast.parse(path.read_text("utf-8")).body)]
    assert bare == []


def test_names_at_former_module_paths_are_all_at_the_top_of_the_package():
    """That is the changelog's upgrade step."""
    paths = json.loads((ROOT / "tests" / "released" / "module_paths.json").read_text("utf-8"))
    assert {name for names in paths.values() for name in names} <= set(dml_ect.__all__)
