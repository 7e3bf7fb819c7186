"""Can the fit be trusted? These are its checks."""

import pandas as pd

from ...cohort.controls import Kind
from ...estimation.scores.scored import Scored
from .checks import Diagnostics
from .hybrid import HybridDiagnostics
from .published import PublishedDiagnostics

__all__ = ["Diagnostics", "PublishedDiagnostics", "diagnostics_of"]

_KINDS: dict[Kind, type[Diagnostics]] = {
    "external": Diagnostics,
    "hybrid": HybridDiagnostics,
    "published": PublishedDiagnostics,
}


def diagnostics_of(scored: Scored, labels: pd.Index) -> Diagnostics:
    """Return the checks of a `scored` fit, whose patients have these `labels`."""
    return _KINDS[scored.fit.patients.groups.controls.kind](scored, labels)
