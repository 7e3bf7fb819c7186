"""Setting apart those who are known to fail a rule of eligibility that is to be imputed."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..cohort import Patients
from ..cohort.gaps import Gap
from ..cohort.screening import OpenRule, Screening
from ..common.checks import Array, counted
from ..common.labels import normalise_name
from ..common.notices import Notice
from .assemble import Assembled
from .eligibility import Verdicts
from .encode import encode_patients


def _with_rule(source: Patients, verdicts: Verdicts, place: int) -> tuple[Patients, OpenRule]:
    """Return what is imputed for a rule: its column if that is a covariate, and otherwise whether it is met.

    `place` is the rule's number, which names the column that is made for it.
    """
    values, unknown = verdicts.values, np.isnan(verdicts.values)
    name = {normalise_name(each): each for each in source.covariates.gaps}.get(normalise_name(verdicts.rule.column))
    if name is not None and np.isnan(source.covariates.gaps[name].values[unknown]).all():
        # Another source's patients meet the rule whatever they have, so a value that fails anywhere is not allowed.
        known = source.covariates.gaps[name].values
        own = np.any([rows for rows in source.groups.sources.values() if unknown[rows].any()], axis=0)
        return source, OpenRule(name, unknown, own & (values == 1) & ~np.isin(known, known[values == 0]))
    name, width = f"eligibility {place}", source.covariates.x.shape[1]
    columns, gaps = source.covariates.columns | {name: np.array([width])}, source.covariates.gaps | {name: Gap(values)}
    return replace(
        source,
        covariates=replace(
            source.covariates, x=np.column_stack([source.covariates.x, values]), columns=columns, gaps=gaps
        ),
    ), OpenRule(name, unknown, values == 1)


def may_be_eligible(assembled: Assembled) -> Array:
    """Tell who is not known to fail any rule that is to be imputed."""
    return np.all([each.values != 0 for each in assembled.open_rules], axis=0)


def encode_screened(
    assembled: Assembled, final_visit: str | None, notices: list[Notice]
) -> tuple[Patients, pd.DataFrame]:
    """Encode the patients who may be eligible, with the source from which their eligibility is imputed.

    `final_visit` is the final visit's name, if it has one. Whatever the user should know is added to the `notices`.
    """
    kept = may_be_eligible(assembled)
    patients, table = encode_patients(replace(assembled, frame=assembled.frame[kept]), None, final_visit, notices)
    roles = replace(assembled.roles, categorical=[*assembled.roles.categorical, *patients.covariates.levels])
    source, rules = encode_patients(replace(assembled, roles=roles), None, final_visit, [])[0], []
    for place, verdicts in enumerate(assembled.open_rules):
        source, rule = _with_rule(source, verdicts, place)
        rules.append(rule)
        message = (
            f"Whether they meet “{verdicts.rule.label}” is not known for "
            f"{counted(rule.unknown[kept].sum(), 'patient')}, so it is imputed. They are in all counts and unadjusted "
            "curves, but in the estimates only where eligible."
        )
        notices.append(Notice("eligibility_imputed", message))
    return replace(patients, screening=Screening(source, np.flatnonzero(kept), np.flatnonzero(~kept), rules)), table
