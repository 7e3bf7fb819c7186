"""The one way in: from the sources, be they files or a table in Python, to a cohort."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..cohort.patients import Patients
from ..cohort.record import Cohort, Ledger
from ..common.notices import Notice
from .assemble import Assembled, assemble, groups_in
from .checks.suspects import notice_leaks
from .checks.unused_visits import notice_unused_visits
from .encode import encode_patients
from .findings import finding_lines, open_findings, stop_on_findings, with_reasons
from .imputations import assemble_imputations
from .published import against_publication, with_publication
from .roles import MOST_VISITS, reason_name
from .screening import encode_screened, may_be_eligible
from .sites import UNUSED_SITE, notice_unused_sites, site_codes
from .source import Source
from .visits import visit_name


def ingest(trial: Source, controls: Sequence[Source] = (), blinded: bool = False, stops: bool = True) -> Cohort:
    """Return the cohort of the `trial`'s source, with the external controls in it or in sources of their own.

    If it is `blinded`, every outcome is replaced by 0 as it is read, and nothing is kept of a time to event. A finding
    that the user has not accepted is an error if the reading `stops`, and otherwise stays among the notices.
    """
    if blinded:  # auxiliary columns may show the outcome
        trial, controls = replace(trial, auxiliary=(), bounds=None), [replace(each, auxiliary=()) for each in controls]
    trial = trial if trial.published is None else against_publication(trial)
    dates = partial(replace, may_be_dates=[name for each in (trial, *controls) for name in each.date_columns()])
    trial, controls, ledger = trial.with_files(dates), [each.with_files(dates) for each in controls], Ledger()
    try:
        cohort = _cohort(trial, controls, ledger, blinded)
    except ValueError as error:  # a finding may be its cause
        earlier = open_findings(with_reasons(ledger.notices, trial.accept))
        if earlier:
            error.args = ("\n".join([str(error), "The data also seem to be wrong:", *finding_lines(earlier)]),)
        raise
    patients = cohort.patients
    if not (blinded or trial.status or patients.outcome.completed.all()) and patients.outcome.n_visits == 1:
        ledger.notices += _try_visits(trial, controls, ledger.unused_visits) if any(ledger.unused_visits) else []
    ledger.notices += _leaks_among_the_controls(patients, ledger) if blinded else []
    ledger.notices[:] = with_reasons(ledger.notices, trial.accept)
    if stops:
        stop_on_findings(ledger.notices)
    return cohort


def _leaks_among_the_controls(patients: Patients, ledger: Ledger) -> list[Notice]:
    """Return notices of covariates that give away the controls' outcomes, which a blinded reading has set aside."""
    external = patients.groups["control"]
    y = ledger.blinded.of_controls(int(external.sum()))
    if not isinstance(y, np.ndarray) or not np.isfinite(y).any():
        return []
    seen, heard = np.isfinite(y), {notice.column for notice in ledger.notices if notice.code == "leak"}
    controls = patients.take(external)
    controls = replace(
        controls, outcome=replace(controls.outcome, y=y, completed=seen, two_valued=len(np.unique(y[seen])) <= 2)
    )
    return [finding for finding in notice_leaks(controls) if finding.column not in heard]


def _unused_sites(assembled: Assembled, patients: Patients, ledger: Ledger, blinded: bool) -> list[Notice]:
    """Return a finding if sites that the config ignores differ. A hybrid trial's rule for borrowing bounds that.

    A `blinded` reading uses none of the trial's outcomes.
    """
    groups = patients.groups
    if assembled.unused_site is None or assembled.one_group or "concurrent" in groups:
        return []
    if blinded:
        outcome = ledger.blinded.of_controls(int(groups["control"].sum()))
    else:
        survival = patients.outcome.survival
        outcome = patients.outcome.y[groups["control"]] if survival is None else survival.take(groups["control"])
    column = assembled.frame[UNUSED_SITE][may_be_eligible(assembled) if assembled.open_rules else slice(None)]
    sites = site_codes(column, groups.sources, assembled.controls_apart or bool(groups.registries))
    return [] if outcome is None else notice_unused_sites(assembled.unused_site, sites, patients, outcome)


def _cohort(trial: Source, controls: Sequence[Source], ledger: Ledger, blinded: bool) -> Cohort:
    """Return the cohort that the sources hold, read, joined and checked.

    A `blinded` reading uses none of the trial's outcomes.
    """
    stacked = None
    if trial.imputation is None:
        assembled = assemble(trial, controls, ledger, blinded)
    else:
        assembled, stacked = assemble_imputations(trial, controls, ledger, blinded)
    final = trial.visit and visit_name(*trial.visit)
    if assembled.open_rules:
        patients, table = encode_screened(assembled, final, ledger.notices)
        ledger.blinded.keep(may_be_eligible(assembled)[groups_in(assembled.frame)["control"]])
    else:
        patients, table = encode_patients(assembled, stacked, final, ledger.notices)
    roles = assembled.roles
    ledger.notices += _unused_sites(assembled, patients, ledger, blinded)
    cluster = roles.id if roles.cluster is None and patients.units.persons is not None else roles.cluster
    completed, cluster, id_col = (None if name is None else str(name) for name in (roles.completed, cluster, roles.id))
    ignorable, composite = (_stated(key, trial, controls) for key in ("ignorable", "composite"))
    named = str(roles.outcome), str(roles.arm), completed, cluster, id_col
    cohort = Cohort(
        patients, table, ledger, *named, assembled.kept_rows, list(ignorable), composite, roles.line and str(roles.line)
    )
    return cohort if trial.published is None else with_publication(cohort, trial, blinded)


def _stated(key: str, trial: Source, controls: Sequence[Source]) -> dict[str, Any]:
    """Return the reasons that are listed under a key, with any outcome, and whose they are if the sources differ."""
    ours = getattr(trial, key) or ()
    theirs = {f" in {each.name}" if each.name else " among the controls": getattr(each, key) for each in controls}
    sources = {"": ours}
    if any(each is not None for each in theirs.values()):
        sources = {" in the trial": ours} | {whose: ours if own is None else own for whose, own in theirs.items()}
    return {
        reason_name(reason) + whose: reasons[reason] if key == "composite" else None
        for whose, reasons in sources.items()
        for reason in reasons
    }


def _try_visits(trial: Source, controls: Sequence[Source], visits_found: list[list[object]]) -> list[Notice]:
    """Return a notice if what look like earlier visits matter, after reading the data again with them."""
    first, *others = (
        replace(each, earlier=own[-(MOST_VISITS // 2 - 1) :])
        for each, own in zip((trial, *controls), visits_found, strict=False)
    )
    try:
        return notice_unused_visits(_cohort(first, others, Ledger(), False).patients)
    except ValueError:  # so they are not visits of this outcome
        return []
