"""The learners follow a spread or a shape that depends on the covariates, and invent none."""

import numpy as np
import pytest
from scipy.special import logsumexp

import ect_learners as el

GAMMA = 0.6


# Each law returns outcomes, and the true K(GAMMA), for covariates x.
def spread_by_a_product(x, rng):
    sd = np.where(x[:, 1] * x[:, 2] > 0, 1.4, 0.5)
    return rng.normal(x[:, 0], sd), GAMMA * x[:, 0] + (GAMMA * sd) ** 2 / 2


def spread_along_a_diagonal(x, rng):
    sd = np.where(np.abs(x[:, 1] + x[:, 2] - x[:, 3]) > 1.2, 1.4, 0.5)
    return rng.normal(x[:, 0], sd), GAMMA * x[:, 0] + (GAMMA * sd) ** 2 / 2


def skew_to_either_side(x, rng):
    side = np.sign(x[:, 1])
    y = x[:, 0] + side * (rng.gamma(2, 0.7, len(x)) - 1.4)
    return y, GAMMA * (x[:, 0] - 1.4 * side) - 2 * np.log(1 - 0.7 * GAMMA * side)


def responders_by_a_product(x, rng):
    share = np.where(x[:, 1] * x[:, 2] > 0, 0.6, 0.1)
    y = rng.normal(x[:, 0] + 2.2 * (rng.random(len(x)) < share), 0.6)
    return y, GAMMA * x[:, 0] + (0.6 * GAMMA) ** 2 / 2 + np.log1p(share * np.expm1(2.2 * GAMMA))


def scale_with_a_floor(x, rng):
    """A score from 0 to 6, which is spread out or bunched about the same middle."""
    values = np.arange(7.0)
    logs = -np.where(x[:, 1] * x[:, 2] > 0, 0.02, 0.6)[:, None] * (values - 3) ** 2
    logs -= logsumexp(logs, axis=1, keepdims=True)
    return values[np.argmax(logs + rng.gumbel(size=logs.shape), axis=1)], logsumexp(logs + GAMMA * values, axis=1)


def shape_error(learner, law):
    """Return the error in K less gamma times the mean, over the least error of one shape for everyone."""
    rng = np.random.default_rng(0)
    x, new = rng.normal(size=(8000, 4)), rng.normal(size=(2000, 4))
    distribution = learner.set_params(random_state=0).fit(x, law(x, rng)[0]).predict_distribution(new)
    true_mean = np.mean([law(new, rng)[0] for _ in range(2000)], axis=0)
    true_shape = law(new, rng)[1] - GAMMA * true_mean
    error = distribution.tilt(GAMMA)[0] - GAMMA * distribution.mean() - true_shape
    return np.sqrt(np.mean(error**2)) / true_shape.std()


# Each law, with the share of that error which may be left. A shape takes more rows to learn than a spread.
LAWS = [
    (spread_by_a_product, 0.5),
    (spread_along_a_diagonal, 0.5),
    (skew_to_either_side, 1.0),
    (responders_by_a_product, 1.0),
]


@pytest.mark.parametrize(("law", "left"), [*LAWS, (scale_with_a_floor, 0.5)])
def test_the_default_learns_the_spread_and_the_shape(law, left):
    assert shape_error(el.AutoRegressor(), law) < left


@pytest.mark.slow
@pytest.mark.parametrize(("law", "left"), LAWS)
@pytest.mark.parametrize("preset", ["mixture", "lightgbm"])
def test_so_do_the_other_boosted_presets(preset, law, left):
    assert shape_error(el.make_preset(preset).regressor, law) < left


def test_a_constant_spread_and_shape_rarely_get_a_step():
    rng, steps = np.random.default_rng(0), 0
    for seed in range(20):
        x = rng.normal(size=(400, 5))
        model = el.LocationScaleRegressor(random_state=seed).fit(x, x[:, 0] + rng.gamma(4, 0.5, 400))
        steps += bool(model.spread_.steps or model.shape_.groups.patterns)
    assert steps <= 2


def test_the_hazard_learner_follows_a_shape_that_depends_on_a_product():
    rng = np.random.default_rng(0)
    x, new = rng.normal(size=(8000, 3)), rng.normal(size=(1000, 3))
    power, new_power = (np.where(each[:, 1] * each[:, 2] > 0, 0.7, 2.5) for each in (x, new))
    time = rng.exponential(size=len(x)) ** (1 / power)
    model = el.BoostedHazard(random_state=0).fit(x, np.column_stack([np.minimum(time, 2), time < 2]))
    times = np.array([0.4, 1.5])
    truth = np.exp(-(times ** new_power[:, None]))
    assert np.sqrt(np.mean((model.predict_survival(new, times) - truth) ** 2)) < 0.5 * truth.std(axis=0).mean()
