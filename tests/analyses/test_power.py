"""The planned power of an interval that allows for extrapolation."""

import numpy as np
import pytest
from scipy.stats import norm

from dml_ect import DoubleMLECT, DoubleMLECTData, ECTWarning
from dml_ect.analyses.planning.power import Aim, Further, Power, Supported, Variance, power_of
from dml_ect.estimation.inference.allowances import Allowances

AIM = Aim(effect=0.3, hazard_ratio=None, power=0.8, dropout=0.0, bias=None, level=0.95, null=0.0)
Z = norm.ppf(0.975)


@pytest.mark.parametrize("reach", [0.3, 1.0])
@pytest.mark.parametrize(("theirs", "shared"), [(0.012, 0.006), (0.02, 0.004), (0.007, 0.007), (0.01, 0.01)])
def test_the_power_is_that_of_the_extended_interval(reach, theirs, shared):
    """Draw both estimates, and extend the whole trial's interval as the manual says."""
    supported = Supported(reach, Variance(100 * theirs, 0.0), Variance(0.0, shared))
    power = Power(AIM, 0.3, None, 0.5, 0.005, 1000, 200.0, 0.0, Further(Allowances(), supported, uses_t=False))
    draws = np.random.default_rng(0).multivariate_normal([0.3, 0.3], [[0.01, shared], [shared, theirs]], 400_000)
    whole, other = (draws - Z * np.sqrt([0.01, theirs])).T
    lower = whole - reach * np.maximum(whole - other, 0)
    # Without sites or registries the critical value is the normal one.
    assert power.at(100) == pytest.approx(np.mean(lower > 0), abs=0.003)


def test_the_planned_variances_are_those_of_the_two_analyses():
    rng, treated = np.random.default_rng(0), np.arange(4600) < 600
    x = rng.normal(size=(4600, 2)) + np.outer(treated, [2.5, 0])
    with pytest.warns(ECTWarning):
        data = DoubleMLECTData.from_arrays(x, x @ [0.3, 0.5] + rng.normal(size=4600), 1 * treated)
        models = [
            DoubleMLECT(data, learners="linear", n_rep=1, population=each, random_state=1).fit()
            for each in ("trial", "overlap")
        ]
    supported = power_of(models[0].state.scored_for("plan").fit, AIM).further.supported
    whole, overlap = (np.ravel(model.framework.scaled_psi) / 4600 for model in models)
    assert supported.variance.at(600) == pytest.approx(overlap @ overlap, rel=0.15)
    assert supported.covariance.at(600) == pytest.approx(whole @ overlap, rel=0.15)
