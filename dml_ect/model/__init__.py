"""The DoubleML adapter: the only place that touches DoubleML's private names."""

from .adapter import ECTAdapter
from .framework import ECTFramework, make_framework
from .hooks import ModelState
from .irm import IRMScore
from .subgroups import TrialPopulationBLP

__all__ = ["ECTAdapter", "ECTFramework", "IRMScore", "ModelState", "TrialPopulationBLP", "make_framework"]
