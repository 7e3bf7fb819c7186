"""Module paths of earlier releases, which still import."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED = {
    "dml_ect.analysis": "dml_ect.results",
    "dml_ect.commands": "dml_ect.cli.commands",
    "dml_ect.estimator": "dml_ect.api",
    "dml_ect.notices": "dml_ect.common.notices",
    "dml_ect.read.binary": "dml_ect.read.formats.binary",
    "dml_ect.scores.endpoints": "dml_ect.arms.base",
    "dml_ect.scores.risks": "dml_ect.inference.risks",
    "dml_ect.scores.adapters": "dml_ect.scores",
}


class MovedModules(MetaPathFinder, Loader):
    """Answers an old path with the module at its new one, so that no stub file is needed."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])
