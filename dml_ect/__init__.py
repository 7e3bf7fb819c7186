"""Externally controlled trials with dropout, and their sensitivity analysis, for DoubleML.

Names are imported on first use, so that the command line can print its help at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .common.notices import ECTWarning, Notice

if TYPE_CHECKING:
    from .analyses import OperatingCharacteristics, Results, load_results, operating_characteristics
    from .analyses.diagnostics import Diagnostics
    from .analyses.sensitivity import (
        BoxRange,
        Calibration,
        GammaEstimate,
        ImputedShift,
        SensitivityGrid,
        TippingAnalysis,
        TippingPoint,
    )
    from .api import DoubleMLECTData, IRMScore, TrialPopulationBLP, analyze, compare_learners
    from .api.model import DoubleMLECT
    from .estimation.endpoints import Nuisances
    from .estimation.scores import (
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
    from .ingest import read_table, rebuild_patients
    from .simulation.designs import make_ect_data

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
    "analyze",
    "available_scores",
    "compare_learners",
    "load_results",
    "make_ect_data",
    "operating_characteristics",
    "read_table",
    "rebuild_patients",
    "register_score",
]

# In order of dependence, so that a name costs only the imports that it needs.
_MODULES: tuple[str, ...] = (
    "ingest",
    "estimation.endpoints",
    "estimation.scores",
    "analyses.sensitivity",
    "analyses.diagnostics",
)
_MODULES += ("analyses", "api", "datasets")


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("dml-ect")
    if name in _MODULES:
        return import_module(f".{name}", __name__)
    if name in __all__:
        for module in _MODULES:
            exported = getattr(import_module(f".{module}", __name__), name, None)
            if exported is not None:
                return exported
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
