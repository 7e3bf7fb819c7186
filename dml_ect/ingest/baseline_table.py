"""A published or an expected baseline table, as figures that some patients' covariates can be weighted to."""

from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import numpy as np

from ..cohort import Patients
from ..cohort.covariates import Covariates
from ..cohort.gaps import MISSING_LEVEL
from ..cohort.published import Summary
from ..common.checks import SLIGHT, Array, few
from ..common.labels import display, sex_of, spelling
from ..common.notices import Finding, Notice

_ROUNDING = 0.0051  # of a share that is given as a whole percentage
_MOST_TIED = 0.25


def _key(level: object) -> Any:
    """Return what a category's `level` is matched by: the sex that it names, or else its plain spelling."""
    return sex_of(level) or spelling(level)


def _categories(covariates: Covariates, name: str) -> dict[str, tuple[str, float]]:
    """Return each level's encoded column, and its value there. A number's levels are its values."""
    features = [covariates.feature_names[place] for place in covariates.columns[name]]
    if name not in covariates.levels:
        values = np.unique(covariates.block(name))
        return {display(value): (name, value) for value in values[np.isfinite(values)]}
    levels = [level for level in covariates.levels[name] if level != MISSING_LEVEL]
    return {level: (own, 1.0) if (own := f"{name} = {level}") in features else (features[0], 0.0) for level in levels}


def _check_share(what: str, share: float) -> None:
    """Refuse a `share` that is not between 0 and 1. `what` names it in the error."""
    if not 0 <= share <= 1:
        advice = f" If it is a percentage, write {share / 100:g}." if 1 < share <= 100 else ""
        raise ValueError(f"{what} is {share:g}, but a share lies between 0 and 1.{advice}")


def _shares(patients: Patients, name: str, given: Mapping[Hashable, float], whose: str) -> Iterator[Summary]:
    """Yield a summary for each level's `given` share of the category `name`, and refuse impossible shares.

    `whose` names the patients in a message.
    """
    known, shares = _categories(patients.covariates, name), dict[str, float]()
    by_key = {_key(level): level for level in known}
    for level, share in given.items():
        _check_share(f"The share with {name} = {display(level)}", share)
        own = by_key.get(_key(level))
        if own in shares:
            raise ValueError(f"The shares of {name} list {own!r} twice.")
        if own is None and share > 0:
            raise ValueError(
                f"No weights can give the share of {share:g} with {name} = {display(level)}: none of {whose} has that. "
                f"They have {few(known, 12)}."
            )
        shares |= {} if own is None else {own: share}
    total, complete = sum(shares.values()), len(shares) == len(known)
    if total - 1 > _ROUNDING * len(shares) or (complete and 1 - total > _ROUNDING * len(shares)):
        raise ValueError(
            f"The shares of {name} add up to {total:.4g}, and not to 1. If some patients have no value, give the "
            "shares among those who have one."
        )
    if complete or total > 1 - 1e-9:  # what is over or under is rounding, and no other level occurs
        shares = dict.fromkeys(known, 0.0) | {level: share / total for level, share in shares.items()}
    for level, share in shares.items():
        yield Summary(name, "share", share, known[level][0], level, known[level][1])


def _numbers(name: str, values: Array, given: Mapping[str, Any], whose: str) -> Iterator[Summary]:
    """Yield the summaries that are `given` for the number `name`, and refuse those that its `values` cannot reach.

    `whose` names the patients in a message.
    """
    mean, sd, median = map(given.get, ("mean", "sd", "median"))
    low, high, two_valued = values.min(), values.max(), len(np.unique(values)) <= 2
    span = f"it runs from {low:g} to {high:g} among {whose}"
    if mean is not None:
        if np.isin(values, (0, 1)).all():
            _check_share(f"The mean of {name}, which is 0 or 1,", mean)
        if not low <= mean <= high:
            raise ValueError(f"No weights can give the mean of {mean:g} for {name}: {span}. Check its unit.")
        if two_valued and high > low:  # so that a share of 0 or 1 is met exactly
            yield Summary(name, "share", (mean - low) / (high - low), name, display(high), high)
        else:
            yield Summary(name, "mean", mean, name)
    if sd is not None:
        if mean is None or sd <= 0:
            raise ValueError(f"The SD of {name} must be positive, and needs its mean beside it.")
        largest = np.sqrt((high - mean) * (mean - low))
        if abs(sd - largest) > 0.05 * (high - low) if two_valued else sd >= largest:
            raise ValueError(
                f"The SD of {sd:g} for {name} is impossible for its mean of {mean:g}: {span}, so the SD "
                f"{'must be' if two_valued else 'is under'} {largest:.3g}. Check that it is no variance or range."
            )
        yield from [] if two_valued else [Summary(name, "sd", sd, name, at=mean)]
    if median is not None:
        tied = _share_at(values, Summary(name, "median", median, name)) > SLIGHT
        if not low <= median <= high or (median == high and not tied):
            raise ValueError(
                f"No weights can put half of the patients above the median of {median:g} for {name}: {span}."
            )
        yield Summary(name, "median", median, name, tied=tied)


def _share_at(values: Array, median: Summary) -> float:
    """Return the share of patients who have just the `median`, once they are weighted so that it is theirs."""
    above, below = (side.mean() for side in median.sides(values))
    at, larger = 1 - above - below, max(above, below)
    return float(at if larger <= 0.5 or larger == 1 else 0.5 * at / (1 - larger))


def _notice_tied_medians(values: Array, figures: list[Summary], whose: str) -> list[Notice]:
    """Return a notice of a median that is a covariate's only figure, and says little as so many patients have it.

    `whose` names the patients in a message.
    """
    if [each.kind for each in figures] != ["median"] or (share := _share_at(values, figures[0])) <= _MOST_TIED:
        return []
    message = (
        f"The median of {figures[0].value:g} for {figures[0].covariate} is a value that {share:.0%} of {whose} would "
        "share, so very different populations have it."
    )
    advice = "Give its shares or its mean instead."
    return [Finding.of("tied_median", message, figures[0].covariate, advice=advice)]


def read_summaries(
    patients: Patients, table: Mapping[str, Mapping[str, Any]], whose: str, notices: list[Notice]
) -> tuple[Summary, ...]:
    """Return a table's figures, and refuse any that these patients cannot match. `whose` names them in a message.

    Whatever the user should know is added to the `notices`.
    """
    summaries: list[Summary] = []
    for stated, given in table.items():
        name = patients.covariates.named(stated)
        numbers = {key: value for key, value in given.items() if key != "shares" and value is not None}
        if numbers and name in patients.covariates.levels:
            raise ValueError(
                f"{name} is a category, so give its shares. It has {few(_categories(patients.covariates, name), 12)}."
            )
        values = patients.covariates.block(name)[:, 0]
        summaries += _numbers(name, values[np.isfinite(values)], numbers, whose) if numbers else []
        summaries += _shares(patients, name, given["shares"], whose) if given.get("shares") else []
        figures = [each for each in summaries if each.covariate == name]
        notices += _notice_tied_medians(values[np.isfinite(values)], figures, whose)
        if 3 * numbers.get("sd", np.inf) < np.nanstd(values):
            message = (
                f"The SD of {numbers['sd']:g} for {name} is under a third of that among {whose}, "
                f"{np.nanstd(values):.3g}."
            )
            notices.append(Finding.of("scale", message, name, advice="Check that it is no standard error."))
    return tuple(summaries)
