"""Moving one source's imputed values of a covariate, as if they were not missing at random."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ...cohort import Patients
from ...cohort.covariates import Covariates
from ...cohort.gaps import MISSING_LEVEL, PATIENTS, Gap
from ...common.checks import Array, check_name, few
from ...common.labels import normalise_name


def shiftable(covariates: Covariates, covariate: str) -> dict[str, float | None]:
    """Return what can be shifted of a covariate, by name: a number, with None, or else each level's share."""
    gap = covariates.gaps[covariate]
    if gap.levels is not None:
        return {f"{covariate} = {name}": place for place, name in enumerate(gap.levels) if name != MISSING_LEVEL}
    values = np.unique(gap.values[~np.isnan(gap.values)])
    return {covariate: values[1] if len(values) == 2 else None}


@dataclass(frozen=True)
class Shift:
    """The imputed values of a `covariate` in one `source`. With a `level`, it is their share at that value."""

    patients: Patients
    name: str
    covariate: str
    source: str
    level: float | None

    @classmethod
    def of(cls, patients: Patients, name: str, source: str) -> "Shift":
        """Return the shift of the covariate or level of this `name` in a `source`, which is one of the groups."""
        check_name("source", source, patients.groups)
        named = {
            label: (covariate, level)
            for covariate in patients.covariates.gaps
            for label, level in shiftable(patients.covariates, covariate).items()
        }
        label = next((label for label in named if normalise_name(label) == normalise_name(name)), None)
        if label is None:
            covariate = patients.covariates.named(name) if " = " not in name else name
            if covariate not in patients.covariates.gaps:
                others = f" These have: {few(named, 12)}." if named else ""
                raise ValueError(f"{name!r} has no gaps to shift.{others}")
            levels = list(shiftable(patients.covariates, covariate))
            if len(levels) > 2:
                raise ValueError(
                    f"{name!r} is a category, so name the level whose share is to move: {few(levels, 12)}."
                )
            label = levels[-1]
        shift = cls(patients, label, named[label][0], source, named[label][1])
        if not shift.cells.any():
            raise ValueError(f"No {PATIENTS[source]} lacks {shift.covariate!r}, so there is nothing to shift.")
        return shift

    @property
    def gap(self) -> Gap:
        """The incomplete covariate, with its imputations."""
        return self.patients.covariates.gaps[self.covariate]

    @property
    def cells(self) -> Array:
        """Whether each patient is in the source and lacks the covariate."""
        return self.patients.groups[self.source] & np.isnan(self.gap.values)

    def _measured(self, values: Array) -> Array:
        """Return the `values` as the shift measures them: the number itself, or 1 at the `level` and else 0."""
        return values if self.level is None else 1.0 * (values == self.level)

    @property
    def sd(self) -> float:
        """The standard deviation of the source's observed values, or of everyone's if those do not vary."""
        known = ~np.isnan(self.gap.values)
        own = self._measured(self.gap.values[known & self.patients.groups[self.source]])
        return float((own if len(np.unique(own)) > 1 else self._measured(self.gap.values[known])).std())

    def by(self, size: float, seed: int) -> tuple[Patients, float]:
        """Return the patients after a shift of `size` standard deviations, and how far the imputed values' mean moved.

        A number stays within its observed range. A share changes as randomly chosen patients join or leave it.
        """
        assert self.gap.draws is not None
        draws, known = self.gap.draws.copy(), self.gap.values[~np.isnan(self.gap.values)]
        before, change, rng = draws[:, self.cells], size * self.sd, np.random.default_rng(seed)
        if self.level is None:
            after = np.clip(before + change, np.minimum(before, known.min()), np.maximum(before, known.max()))
        else:
            movable = (before == self.level) == (change < 0)
            moves = movable & (rng.random(before.shape) * movable.mean() < abs(change))
            new = rng.choice(known[known != self.level], before.shape) if change < 0 else self.level
            after = np.where(moves, new, before)
        draws[:, self.cells] = after
        gaps = self.patients.covariates.gaps | {self.covariate: replace(self.gap, draws=draws)}
        return replace(self.patients, covariates=replace(self.patients.covariates, gaps=gaps)), float(
            np.mean(self._measured(after) - self._measured(before))
        )


def check_shifts(patients: Patients, wanted: Mapping[str, list[str]] | None) -> None:
    """Refuse a covariate or a source that has nothing to shift."""
    for name, sources in (wanted or {}).items():
        for source in sources:
            Shift.of(patients, name, source)
