"""How far the untestable assumptions can fail: grids, calibration and tipping points, all from one cross-fit."""

from ..borrowing.agreement import GammaEstimate
from .calibration import Calibration
from .grid import SensitivityGrid
from .imputed import ImputedShift
from .tipping_results import BoxRange, TippingAnalysis, TippingPoint

__all__ = [
    "BoxRange",
    "Calibration",
    "GammaEstimate",
    "ImputedShift",
    "SensitivityGrid",
    "TippingAnalysis",
    "TippingPoint",
]
