"""The draft of an analysis plan's statistical section, from a config and its blinded data."""

import datetime
from pathlib import Path
from typing import Any

from ect_learners import make_preset

from ..common.labels import display
from ..config.analysis import AnalysisConfig
from ..crossfit import ROLES
from ..data import DoubleMLECTData
from ..endpoints import default_repetitions, endpoint_of
from ..endpoints.survival.words import survival_words
from ..endpoints.words import general_words
from ..inference.rules import Rule
from ..report.document import Block, Document
from ..report.sections.description import Description
from ..report.sections.methods import methods


def _description(settings: AnalysisConfig, data: DoubleMLECTData, folder: Path) -> Description:
    """Blinded data do not show their endpoint, so the config does."""
    stated, patients, config = settings.data, data.patients, settings.model_dump(exclude={"data"})
    words, splits = general_words(patients.names, patients.concurrent is not None), config["cross_fitting"]
    sources: list[Any] = [stated, *filter(None, [stated.controls])]
    if stated.status:
        causes = ["the event of interest", *["competing"] * any(each.competing_values for each in sources)]
        words = survival_words(words, stated.horizon or 0.0, stated.time_unit, causes)
    splits["n_rep"] = splits["n_rep"] or default_repetitions(patients, splits["n_folds"], bool(stated.status))
    given, preset = settings.learners.arguments(folder), make_preset(settings.learners.preset)  # type: ignore[arg-type]
    learners = {}
    for name, role in ROLES.items():
        usual = preset.classifier if role.arm is None else preset.hazard if stated.status else None
        chosen = given.get(role.argument, {}).get(role.arm) if role.arm else given.get(role.argument)
        learners[name] = next(
            each
            for each in (chosen, usual, preset.regressor if role.is_outcome else preset.classifier)
            if each is not None
        )
    late = any(each.entry for each in sources)
    return Description(
        config,
        words,
        patients.names,
        data.y_col,
        stated.covariates,
        learners,
        endpoint_of(patients).visits,
        list(dict.fromkeys(display(reason) for each in sources for reason in each.ignorable or ())),
        [f"“{display(reason)}” counts as {value:g}" for reason, value in stated.composite.items()],
        late,
        bool(patients.gaps),
        settings.n_imputations or 0,
        data.cluster_cols[0] if data.cluster_cols else None,
        None if patients.concurrent is None else stated.randomised and splits["normalize_ipw"] and not stated.entry,
        Rule.of("borrowing", settings.rule, settings.level),
        blinded=not stated.status,
    )


def draft_plan(settings: AnalysisConfig, data: DoubleMLECTData, folder: Path, planned: list[Block]) -> Document:
    """`planned` has a hybrid trial's operating characteristics."""
    blocks, today = list(methods(_description(settings, data, folder), 1, planned)), datetime.date.today().isoformat()
    return Document(settings.title, f"Draft of the statistical section of the analysis plan, {today}", today, blocks)
