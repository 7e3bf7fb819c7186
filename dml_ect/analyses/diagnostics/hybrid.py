"""The checks of a hybrid trial, which add those of the trial alone."""

from functools import cached_property

import pandas as pd

from ...estimation.crossfit.hybrid import uses_randomisation
from ...estimation.fitting import estimate_effect
from ...estimation.scores import PrimaryScore
from .checks import Diagnostics


class HybridDiagnostics(Diagnostics):
    """The checks of a hybrid trial. Its comparison with the concurrent controls has `Diagnostics` of its own."""

    @cached_property
    def concurrent(self) -> Diagnostics:
        """The checks of the treated patients against the concurrent controls alone."""
        alone = estimate_effect(self._fit.alone("concurrent"), PrimaryScore())
        return Diagnostics(alone, self._labels[self._fit.rows["concurrent"]])

    def stored(self) -> dict[str, object]:
        """Return the entry of results.json, with the balance against the concurrent controls added."""
        return super().stored() | {"concurrent_balance": self.concurrent.balance}

    @cached_property
    def nuisance_fit(self) -> pd.DataFrame:
        """The table of each model's held-out accuracy, followed by the rows of the trial alone."""
        alone = self.concurrent.nuisance_fit.rename(index="{}, concurrent".format)
        return pd.concat([super().nuisance_fit, alone.assign(model=alone["model"] + ", trial alone")])

    def _unrandomised(self) -> dict[str, Diagnostics]:
        """Return the checks of each comparison that does not rely on randomisation, by its name."""
        if uses_randomisation(self._patients, self._fit.plan.normalize):
            return super()._unrandomised()
        return super()._unrandomised() | {"concurrent": self.concurrent}
