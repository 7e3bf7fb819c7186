"""A study's settings and estimators in words, for its tables and figures."""

import pandas as pd

from .designs import Gammas
from .rows import ASSUMED, DELTAS

_SETTINGS = {
    "design": "Design",
    "n_obs": "N",
    "learners": "Learners",
    "covariates": "Covariates",
    "estimator": "Estimator",
    "weight": "Weight of external controls",
}
_TRIPLES = {"True tilt": list(Gammas._fields), "Assumed tilt": ASSUMED, "Assumed shift": DELTAS}
_CONCERNS = ("participation", "control dropout", "trial dropout")
_ESTIMATORS = {
    "j2r": "jump to reference",
    "copy_increments": "copy increments",
    "copy_reference": "copy reference",
    "participation_outcome": "participation and outcome",
    "weighting_only": "weighting only",
    "outcome_only": "outcome only",
    "negative_control": "negative control",
    "registry_difference": "registry difference",
    "irm": "IRM",
}


def setting_titles(settings: pd.DataFrame, shown: list[str]) -> dict[str, str]:
    """Return the title of each column of `settings`.

    Of three gammas that are equal in every row, only one is `shown`. Its title then speaks for all three.
    """
    titles = dict(_SETTINGS)
    for title, names in _TRIPLES.items():
        present = [name for name in names if name in settings]
        all_equal = len(present) == 3 and all(settings[name].equals(settings[names[0]]) for name in names)
        for name, concerns in zip(names, _CONCERNS, strict=True):
            titles[name] = title if all_equal and name in shown else f"{title} of {concerns}"
    return titles


def estimator_titles(estimators: pd.Series) -> dict[str, str]:
    """Return the words for those built-in `estimators` whose names are codes, unless a user's label is the same."""
    return {name: title for name, title in _ESTIMATORS.items() if title not in set(estimators)}
