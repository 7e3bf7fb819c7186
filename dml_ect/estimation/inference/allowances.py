"""What an interval allows for beyond the patients' own noise. See docs/intervals.md."""

from dataclasses import dataclass, replace

import numpy as np

from ...common.checks import Array


@dataclass(frozen=True)
class Allowances:
    """What an interval allows for beside the patients' noise. Each field is one number, or one for each estimate.

    Attributes
    ----------
    below, above : float or ndarray
        The bias that is allowed for: what is taken off the interval's lower end, and added to its upper end.
    widening : float or ndarray
        The factor on the patients' standard error, for a weight of borrowing that the data chose.
    variance : float or ndarray
        What chance differences between sites and registries, and a lack of events, add to the variance.
    uncertainty : float or ndarray
        The denominator of Satterthwaite's formula: each estimated part of the variance, squared, over its degrees of
        freedom.
    least_df : float
        The fewest degrees of freedom of any of those parts.
    """

    below: float | Array = 0.0
    above: float | Array = 0.0
    widening: float | Array = 1.0
    variance: float | Array = 0.0
    uncertainty: float | Array = 0.0
    least_df: float = 1.0

    def times(self, factor: float | Array) -> "Allowances":
        """Return the allowances of estimates that move `factor` times as far as these do. At 0 there are none."""
        size, same_way = np.abs(factor), np.greater(factor, 0)
        return Allowances(
            size * np.where(same_way, self.below, self.above),
            size * np.where(same_way, self.above, self.below),
            np.where(size > 0, self.widening, 1.0),
            size**2 * self.variance,
            size**4 * self.uncertainty,
            self.least_df,
        )

    @property
    def without_bias(self) -> "Allowances":
        """The same allowances, less those for a bias."""
        return replace(self, below=0.0, above=0.0)

    def with_variance(self, variance: float | Array) -> "Allowances":
        """Return these allowances with a further `variance`, which is taken as known."""
        return replace(self, variance=self.variance + variance)

    def with_bias(self, below: float | Array, above: float | Array) -> "Allowances":
        """Return these allowances with a further bias that is allowed for on each side."""
        return replace(self, below=self.below + below, above=self.above + above)
