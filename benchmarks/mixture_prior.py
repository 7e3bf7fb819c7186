"""A bound on the type I error against a robust mixture prior (Schmidli et al. 2014) with the same worst error.

    python benchmarks/mixture_prior.py

There are 120 treated patients, 50 concurrent controls and 500 external ones, with a known standard deviation of 1. The
prior of the controls' mean mixes the external mean's distribution with one worth a single patient, about the same mean.
The treated mean has a flat prior, and success is a posterior probability of benefit above 97.5%. The mixing weight is
set so that the worst type I error, at drifts up to 1, is the bound. All figures come from quadrature.
"""

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.stats import norm

from dml_ect import operating_characteristics

SIZES, EFFECT = (120, 50, 500), 0.35
TREATED, CONCURRENT, EXTERNAL = 1 / np.array(SIZES)
DIFFERENCES = np.linspace(-2, 2, 1601)  # the concurrent controls' mean less the external controls'
DRIFTS = np.arange(-100, 101) / 100


def thresholds(informative):
    """Return, at each difference, how far the treated mean must exceed the concurrent one for success."""
    priors = np.array([[EXTERNAL], [1.0]])
    weights = np.array([[informative], [1 - informative]]) * norm.pdf(DIFFERENCES, 0, np.sqrt(priors + CONCURRENT))
    pull = CONCURRENT / (priors + CONCURRENT)
    means, sds = -pull * DIFFERENCES, np.sqrt(TREATED + pull * priors)
    low, high = np.full((2, len(DIFFERENCES)), [[-5.0], [5.0]])
    for _ in range(40):
        middle = (low + high) / 2
        enough = (weights * norm.cdf(middle, means, sds)).sum(axis=0) > 0.975 * weights.sum(axis=0)
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    return high


def success(informative, effect):
    """Return its chance at each of the `DRIFTS`."""
    slope, gaps = CONCURRENT / (CONCURRENT + EXTERNAL), DIFFERENCES - DRIFTS[:, None]
    masses = norm.pdf(gaps, 0, np.sqrt(CONCURRENT + EXTERNAL))
    chances = norm.sf(thresholds(informative), effect - slope * gaps, np.sqrt(TREATED + slope * EXTERNAL))
    return (chances * masses).sum(axis=1) / masses.sum(axis=1)


def comparison():
    """Return each method's error at no drift, and its power at several drifts and at the worst, in percent."""
    rows, shown = {}, [-0.4, -0.2, 0.0, 0.2, 0.4]
    for bound in (0.05, 0.075):
        share = brentq(lambda each, bound=bound: success(each, 0.0).max() - bound, 1e-4, 0.99)
        ours = operating_characteristics(*SIZES, effect=EFFECT, max_error=bound, drifts=DRIFTS)
        theirs = pd.DataFrame({"error": success(share, 0.0), "power": success(share, EFFECT)}, DRIFTS)
        for name, table in {"max_error": ours, f"mixture, weight {share:.3f}": theirs}.items():
            rows[bound, name] = {"error": table["error"][0.0], **table["power"][shown], "least": table["power"].min()}
    return (100 * pd.DataFrame(rows).T).round(1)


if __name__ == "__main__":
    print(comparison())
