"""What the learners chose for themselves: a distribution, a number of trees, or the weights of their members."""

from typing import Any

import numpy as np
import pandas as pd

from ect_learners.tools import Choices

from ...estimation.crossfit import CrossFit
from ...estimation.nuisances.held_out import families


def summarised(choices: list[Choices]) -> dict[str, Any]:
    """Return what some fits chose, as in `Diagnostics.choices`."""
    trees = np.array([each.trees for each in choices if each.trees is not None])
    return {
        "fits": len(choices),
        "families": families(choices),
        "with_trees": int(np.count_nonzero(trees)) if len(trees) else None,
        "trees": float(trees[trees > 0].mean()) if trees.any() else None,
        "weights": pd.DataFrame([each.weights for each in choices if each.weights]).mean().to_dict(),
    }


def in_words(chosen: dict[str, Any]) -> str:
    """Return a summary of choices as a phrase, which is empty if there were none."""
    parts = [", ".join(f"{family} in {count}" for family, count in chosen["families"].items())]
    if chosen["with_trees"]:
        parts.append(f"trees in {chosen['with_trees']} of {chosen['fits']} fits ({chosen['trees']:.0f} on average)")
    elif chosen["with_trees"] == 0:
        parts.append("no trees")
    weights = ", ".join(f"{name} {weight:.2f}" for name, weight in chosen["weights"].items())
    return "; ".join(filter(None, [*parts, weights and f"mean weights {weights}"]))


def choices_table(fit: CrossFit) -> pd.DataFrame:
    """Return a row for each nuisance, with the models that its learner chose over the folds."""
    rows = {
        name: {"model": fit.endpoint.problems[name].title, **summarised(choices)}
        for name, choices in fit.predicted.choices.items()
    }
    return pd.DataFrame(rows.values(), list(rows), ["model", "fits", "families", "with_trees", "trees", "weights"])
