"""From the assembled table to the arrays of a cohort, with the checks that need all groups at once."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from ect_learners.tools import check_bounds

from ..cohort.controls import HybridControls, controls_with
from ..cohort.covariates import NO_COVARIATE, Covariates
from ..cohort.groups import Groups, Units
from ..cohort.names import Names
from ..cohort.outcome import Outcome
from ..cohort.patients import Patients, describe_tallies
from ..common.checks import Array, check_flag
from ..common.labels import normalise_name, value_labels
from ..common.notices import Notice
from .assemble import Assembled, groups_in
from .calendar import YEAR
from .checks import scales
from .checks.population import notice_ongoing
from .checks.randomisation import notice_not_randomised
from .checks.survival import survival_notices
from .checks.suspects import notice_leaks
from .reasons import EVENT
from .registries import REGISTRY, members, registry_notices
from .roles import Roles
from .sites import read_sites
from .times import until_horizon
from .values import columns
from .values.covariates import encode, encode_auxiliary
from .values.lines import line_notices, persons_of
from .values.stacked import Stacked
from .values.visits import read_follow_up


def _outcome(frame: pd.DataFrame, roles: Roles, groups: dict[str, Array], notices: list[Notice]) -> Array:
    """Return the outcome as numbers, with NaN for dropouts.

    Whatever the user should know is added to the `notices`.
    """
    column, completed = frame[roles.outcome], None
    if roles.completed is not None:
        completed = columns.read_completion(frame[roles.completed], value_labels(frame, roles.completed))
    else:
        notices += dict.fromkeys(each for rows in groups.values() for each in columns.check_flag_has_no(column[rows]))
    return columns.read_outcome(column, value_labels(frame, roles.outcome), completed, groups, notices)


def _is_categorical(roles: Roles, name: Hashable) -> bool:
    """Tell whether the `roles` state that the column of this `name` is categorical."""
    if all(each in (*roles.covariates, *roles.auxiliary) for each in roles.categorical):  # "g" is then not "G"
        return name in roles.categorical
    return normalise_name(name) in map(normalise_name, roles.categorical)


def _at_baseline(
    assembled: Assembled, groups: dict[str, Array], y: Array, notices: list[Notice]
) -> tuple[Patients, dict[str, object]]:
    """Return the patients with their covariates, outcome and clusters, and those columns as people read them.

    Whatever the user should know is added to the `notices`.
    """
    frame, roles = assembled.frame, assembled.roles
    completed, treated = ~np.isnan(y), groups.get("trial", np.zeros(len(y), dtype=bool))
    in_groups = Groups(
        treated, controls_with(groups.get("concurrent")), members(frame[REGISTRY]) if REGISTRY in frame else {}
    )
    if not all(completed[rows].any() for rows in groups.values()):
        counts = describe_tallies(in_groups.controls.tally(in_groups, completed))
        raise ValueError(f"Each arm needs patients who completed ({counts}).")
    names = roles.covariates or [NO_COVARIATE]
    frame = frame if roles.covariates else frame.assign(**{NO_COVARIATE: 0.0})
    encoded = {str(name): encode(frame, name, _is_categorical(roles, name), groups, notices) for name in names}
    persons = None if roles.line is None else persons_of(frame[roles.id], frame.get(roles.cluster))
    ends = np.cumsum([len(covariate.names) for covariate in encoded.values()])
    covariates = Covariates(
        x=np.ascontiguousarray(np.concatenate([each.matrix for each in encoded.values()], axis=1, dtype=float)),
        columns=dict(zip(encoded, np.split(np.arange(ends[-1]), ends[:-1]), strict=True)),
        feature_names=[name for covariate in encoded.values() for name in covariate.names],
        levels={name: covariate.order for name, covariate in encoded.items() if covariate.order is not None},
        gaps={name: covariate.gap for name, covariate in encoded.items() if covariate.gap is not None},
    )
    outcome = Outcome(y, completed, two_valued=roles.status is None and len(pd.unique(y[completed])) <= 2)
    apart = assembled.controls_apart or bool(in_groups.registries)
    sites = None if roles.cluster is None else read_sites(frame[roles.cluster], in_groups.sources, apart, notices)
    years = frame[YEAR].to_numpy(dtype=float) if YEAR in frame else None
    patients = Patients(covariates, outcome, in_groups, Units.of(groups, persons, sites), years=years)
    cleaned = {
        roles.arm: treated.astype(int),
        roles.completed: completed.astype(int),
        roles.cluster: sites,
    }
    cleaned = {str(name): values for name, values in cleaned.items() if name is not None}
    return patients, {name: covariate.clean for name, covariate in encoded.items()} | cleaned


def encode_patients(
    assembled: Assembled, stacked: Stacked | None, final_visit: str | None, notices: list[Notice]
) -> tuple[Patients, pd.DataFrame]:
    """Return the patients as arrays, and their cleaned table.

    `final_visit` is the final visit's name, if it has one. Whatever the user should know is added to the `notices`.
    """
    frame = assembled.frame
    roles = assembled.roles
    groups = groups_in(assembled.frame)
    outcome = str(assembled.roles.outcome)
    groups = {name: rows for name, rows in groups.items() if rows.any() or not assembled.one_group}
    if not check_flag("randomised", roles.randomised) and "concurrent" not in groups:
        raise ValueError("randomised describes a hybrid trial's own controls. Name them with concurrent_value.")
    helping = {
        str(name): encode_auxiliary(frame, name, _is_categorical(roles, name), groups) for name in roles.auxiliary
    }
    if roles.status is None:
        y, survival, bounds = _outcome(frame, roles, groups, notices), None, roles.bounds
    else:
        time = frame[roles.outcome].to_numpy(dtype=float)
        survival = until_horizon(frame, roles, assembled.causes, groups, notices)
        if roles.outcome not in assembled.known_units and not assembled.one_group:
            notices += scales.notice_time_scale(outcome, time, frame[EVENT].to_numpy() > 0, groups)
        y, bounds = survival.outcome, (0.0, survival.horizon)
        helping[outcome] = np.column_stack([time, frame[EVENT] == 1])  # gaps may follow what came after the horizon
    final = final_visit if final_visit and roles.earlier else outcome
    follow_up, y = read_follow_up(frame, roles, final, y, groups, notices)
    patients, cleaned = _at_baseline(assembled, groups, y, notices)
    gaps = patients.covariates.gaps if stacked is None else stacked.with_draws(patients.covariates.gaps, groups)
    patients = replace(
        patients,
        covariates=replace(
            patients.covariates,
            gaps=gaps,
            auxiliary=helping if gaps or assembled.open_rules else {},
            given_places=() if stacked is None else tuple(stacked.places),
        ),
        outcome=replace(
            patients.outcome,
            stated_bounds=check_bounds(bounds, y),
            follow_up=follow_up,
            survival=survival,
            final_visit=final_visit,
            windowed=assembled.windowed,
        ),
        names=Names.of(roles.names, assembled.names),
    )
    if "concurrent" in groups:
        imbalance = notice_not_randomised(patients) if roles.randomised else []
        controls = HybridControls(groups["concurrent"], randomised=roles.randomised and not imbalance)
        patients = replace(patients, groups=replace(patients.groups, controls=controls))
        notices += imbalance
    if survival is None or not assembled.one_group:
        notices += (
            notice_ongoing(frame, roles.reason, patients.outcome) if survival is None else survival_notices(patients)
        )
    notices += [notice for name, gap in gaps.items() for notice in gap.notices(name, groups)]
    notices += notice_leaks(patients) + scales.notice_scales(patients, outcome, assembled.known_units)
    notices += registry_notices(patients, outcome, assembled.known_units)
    notices += [] if patients.units.persons is None else line_notices(patients.units.persons, groups)

    cleaned[outcome] = y if survival is None else time
    as_given = [roles.id, *roles.later, roles.reason, roles.event, roles.censor, roles.entry, roles.origin, roles.line]
    cleaned |= {str(name): frame[name].to_numpy(copy=True) for name in as_given if name is not None and name in frame}
    return patients, pd.DataFrame(cleaned, index=frame.index, copy=False)
