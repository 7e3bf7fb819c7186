"""Whatever is asked of a fit, and the results that hold all the answers."""

from .borrowing.characteristics import OperatingCharacteristics, operating_characteristics
from .results import Results
from .run import Request
from .stored import load_results

__all__ = ["OperatingCharacteristics", "Request", "Results", "load_results", "operating_characteristics"]
