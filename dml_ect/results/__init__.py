"""A whole analysis of a fitted model, as one typed object."""

from .build import Request, analyse
from .stored import load_results
from .types import Results

__all__ = ["Request", "Results", "analyse", "load_results"]
