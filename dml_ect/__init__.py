"""Externally controlled trials with dropout, and their sensitivity analysis, for DoubleML.

Names are imported on first use, so that the command line can print its help at once.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from .common.moved import MOVED, MovedModules
from .common.notices import ECTWarning, Notice

if TYPE_CHECKING:
    from .api import DoubleMLECT
    from .data import DoubleMLECTData
    from .datasets import make_ect_data
    from .diagnostics import Diagnostics
    from .endpoints import Nuisances
    from .model import IRMScore, TrialPopulationBLP
    from .read import read_table
    from .results import OperatingCharacteristics, Results, load_results, operating_characteristics
    from .scores import (
        BorrowingScore,
        CopyIncrementsScore,
        CopyReferenceScore,
        DeltaScore,
        J2RScore,
        Parameter,
        PrimaryScore,
        Score,
        ScoreTerms,
        TiltingScore,
        available_scores,
        register_score,
    )
    from .sensitivity import (
        BoxRange,
        Calibration,
        GammaEstimate,
        ImputedShift,
        SensitivityGrid,
        TippingAnalysis,
        TippingPoint,
    )

__all__ = [
    "BorrowingScore",
    "BoxRange",
    "Calibration",
    "CopyIncrementsScore",
    "CopyReferenceScore",
    "DeltaScore",
    "Diagnostics",
    "DoubleMLECT",
    "DoubleMLECTData",
    "ECTWarning",
    "GammaEstimate",
    "IRMScore",
    "ImputedShift",
    "J2RScore",
    "Notice",
    "Nuisances",
    "OperatingCharacteristics",
    "Parameter",
    "PrimaryScore",
    "Results",
    "Score",
    "ScoreTerms",
    "SensitivityGrid",
    "TiltingScore",
    "TippingAnalysis",
    "TippingPoint",
    "TrialPopulationBLP",
    "available_scores",
    "load_results",
    "make_ect_data",
    "operating_characteristics",
    "read_table",
    "register_score",
]

# In order of dependence, so that a name costs only the imports that it needs.
_MODULES = ("read", "data", "endpoints", "scores", "model", "sensitivity", "diagnostics", "datasets", "results", "api")

sys.meta_path.append(MovedModules())


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("dml-ect")
    if name in _MODULES or f"{__name__}.{name}" in MOVED:
        return import_module(f".{name}", __name__)
    if name in __all__:
        for module in _MODULES:
            if (found := getattr(import_module(f".{module}", __name__), name, None)) is not None:
                return found
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
