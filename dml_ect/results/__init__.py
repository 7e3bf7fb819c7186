"""A whole analysis of a fitted model, as one typed object."""

from .build import Request, analyse
from .characteristics import OperatingCharacteristics, operating_characteristics
from .stored import load_results
from .types import Results

__all__ = ["OperatingCharacteristics", "Request", "Results", "analyse", "load_results", "operating_characteristics"]
