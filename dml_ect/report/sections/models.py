"""The models of an analysis, and their learners, in words."""

from collections.abc import Collection, Iterator, Mapping

from sklearn.base import BaseEstimator

from ect_learners.tools import final_step

from ...analyses.planning.methods import Methods
from ...estimation.crossfit import ROLES
from ...estimation.nuisances.plan import fitted_roles
from .facts import listed

_LEARNERS = {
    "BoostedClassifier": "logistic regression with smooth effects of the covariates and boosted trees",
    "AutoRegressor": "regression with smooth effects of the covariates and boosted trees, in a distribution chosen "
    "on held-out patients",
    "BoostedQuantileRegressor": "boosted quantile regression",
    "MixtureRegressor": "a mixture of normal regressions",
    "BoostedHazard": "a discrete-time hazard model with smooth effects of the covariates and boosted trees",
    "LogisticClassifier": "logistic regression",
    "GaussianLinearRegressor": "linear regression with normal errors",
    "CoxHazard": "Cox regression",
    "RandomForestClassifier": "a random forest",
    "SuperLearnerClassifier": "a super learner, which weights several classifiers by their held-out log score",
    "SuperLearnerRegressor": "a super learner, which weights several distributions by their held-out log score",
    "SuperLearnerHazard": "a super learner, which weights several hazard models by their held-out log score",
}


def models_named(methods: Methods, chosen: Collection[str]) -> str:
    """Return the names of the `chosen` learners' models: what they predict, and their arm unless it is both."""
    names, fitted = [], fitted_roles(methods.controls)
    for name, role in reversed(ROLES.items()):
        what = {"ml_m": "participation", "ml_pi": f"any {methods.words.dropout}", "ml_g": "the outcome"}[role.argument]
        both = all(other in chosen for other in fitted if ROLES[other].argument == role.argument)
        if name in chosen:
            names.append(what if both else f"{what} in the {role.arm} arm")
    return listed(list(dict.fromkeys(names)))


def by_model(methods: Methods, described: Mapping[str, str]) -> Iterator[tuple[str, str]]:
    """Yield each description that some learners share, after the name of their models."""
    for text in dict.fromkeys(list(described.values())[::-1]):
        yield models_named(methods, [name for name, own in described.items() if own == text]), text


def learner_in_words(learner: BaseEstimator) -> str:
    """Return a `learner`'s description: its method if it is one of ours, and otherwise its class."""
    last = final_step(learner)
    name = _LEARNERS.get(type(last).__name__, f"the learner {type(last).__name__}")
    return name if last is learner else f"{name}, within a {type(learner).__name__}"
