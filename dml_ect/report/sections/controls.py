"""What a report and a plan say that differs with the kind of controls."""

from typing import ClassVar

from ...analyses.planning.methods import Methods
from ...analyses.results import Results
from ...cohort.controls import Kind
from ...cohort.published import Published
from ...common.labels import mid_sentence
from ...estimation.scores.extrapolation import WARNING_SHARE
from .. import tables as t
from ..tables import Column, Row, records, row_of
from .citations import Cited
from .facts import listed, present
from .models import by_model

_LATE = "A patient is at risk only after entry, which is assumed unrelated to the outcome"


class Account:
    """The text for external controls whose own rows are known. The other kinds change what differs for them.

    Attributes
    ----------
    notes : dict
        A sentence to add to the note of the table, or the paragraph, with each key.
    participation, gammas, parameters : str
        How the methods name the model of participation, and the gammas; and what a plot says its parameters are.
    """

    notes: ClassVar[dict[str, str]] = {
        "bias_benchmarks": "Covariates are left out of simpler models, so those shifts are approximate."
    }
    participation = "the chance of being in the trial (participation), "
    gammas = "each γ"
    parameters = "Each γ is a log odds ratio"

    def __init__(self, methods: Methods) -> None:
        self.methods, self.words = methods, methods.words

    def note(self, key: str) -> str:
        """Return the entry of `notes` with this `key`, which is empty if there is none."""
        return self.notes.get(key, "")

    def compared_with(self, sizes: dict[str, int]) -> list[str]:
        """Return a phrase that names each group of controls, given the groups' `sizes`."""
        titles = self.words.titles.items()
        return [f"{sizes[group]:,} {title[0].lower()}{title[1:]}" for group, title in titles if group != "trial"]

    def source(self, name: str) -> str:
        """Return the description of the controls' source, which has this `name`."""
        return name

    def population(self) -> str:
        """Return the estimand's sentence on the population."""
        return self.methods.plan.population.definition(self.methods.weighted)

    def weights(self) -> str:
        """Return the words for the weights that are capped and normalised."""
        return "weights"

    def claim(self, cite: Cited) -> list[str]:
        """Return the sentences that say what the estimator is, and what it assumes."""
        methods = self.methods
        if not methods.adjusted:
            unadjusted = (
                f"The estimator {cite('gao')} adjusts for no covariate, and assumes that nothing confounds the "
                "comparison with the external controls."
            )
            return [unadjusted, f"{_LATE}."] if methods.late_entry else [unadjusted]
        if methods.late_entry:
            kind = "an augmented weighting one"
            consistent = (
                "It is consistent if the outcome models are right. Right weights alone are not enough, because those "
                "for delayed entry depend on the hazard of the event."
            )
        else:
            kind = "doubly robust"
            consistent = "It is consistent if either the weights or the outcome models are right."
        seen = {
            name: f"only {listed(methods.labels(own), 30)}" if own else "no covariate"
            for name, own in methods.covariates.items()
            if set(own) != set(methods.adjusted) and name not in methods.supplied
        }
        whom = "the trial" if methods.is_whole_trial else methods.population
        sentences = [
            f"The estimator is {kind} {cite('gao')}: it weights the controls to resemble {whom}, and corrects "
            "predictions of the outcome by the weighted residuals.",
            consistent,
            f"It adjusts for {listed(methods.labels(methods.adjusted), 30)}, and assumes that no other factor "
            "confounds the comparison with the external controls, and that every kind of trial patient is found "
            "among them.",
            *(f"For {models} the model sees {text}." for models, text in by_model(methods, seen)),
        ]
        return [*sentences, f"{_LATE}, given the covariates."] if methods.late_entry else sentences

    def predictors_of_dropout(self) -> list[str]:
        """Return the covariates given which outcomes are missing at random."""
        return self.methods.adjusted

    def nobody_left_out(self) -> str:
        """Return the sentence that unobserved outcomes cost no patient their place in the analysis."""
        return "No patient is left out for an unobserved outcome."

    def relaxed(self, cite: Cited) -> str:
        """Return the text on which assumptions are relaxed, up to the words that say how."""
        where = {"control": "among the controls (γ_R0)", "trial": "in the trial (γ_R1)"}
        doubted = [text for arm, text in where.items() if arm in self.methods.in_doubt]
        if not doubted:
            return (
                f"There is no {self.words.dropout} that could depend on the outcome, so one assumption is relaxed "
                f"{cite('gao')}: that the external controls are comparable (γ_S). It is"
            )
        return (
            f"{'Three' if len(doubted) == 2 else 'Two'} assumptions are relaxed, alone and together {cite('gao')}: "
            f"that the external controls are comparable (γ_S), and that {self.words.dropout} is at random "
            f"{' and '.join(doubted)}. Each is"
        )

    def benchmark_of(self, parameter: str) -> str | None:
        """Return the words for a `parameter`'s benchmark, or None if that is a covariate."""
        return None

    def balance(self, results: Results) -> list[Row]:
        """Return a row for each figure at baseline, with its standardised difference ``before`` and ``after``."""
        return list(map(row_of, results.data.baseline))

    def limitations(self, results: Results) -> list[str]:
        """Return the limitations that come from this kind of controls."""
        return []

    def if_poor(self) -> list[str]:
        """Return the plan's paragraphs on what the report does about poor balance or overlap."""
        if not self.methods.adjusted:
            return []
        return [
            "The first page of the report gives the largest standardised difference after weighting. From 0.25, if "
            f"that is also beyond chance, it carries a warning. If {WARNING_SHARE:.0%} or more of the target "
            "population is extrapolated, the conclusion gives that share, any bias in it that would overturn the "
            "result, and the effect in the overlap population."
        ]

    def unweighted(self, results: Results) -> list[Row]:
        """Return any row for the effect without weights, in the table of the primary analysis."""
        return []

    def more_effects(self) -> list[str]:
        """Return the titles of any further rows in the table of the primary analysis."""
        return []

    def more_benchmarks(self) -> list[str]:
        """Return the names of any benchmarks for hidden bias that only these controls have."""
        return []

    def concurrent_columns(self, table: str) -> list[Column]:
        """Return any columns for the trial's own controls, in the "baseline" `table` or that of "medians"."""
        return []


class HybridAccount(Account):
    """The text for a hybrid trial, where it differs from that for external controls alone."""

    notes: ClassVar[dict[str, str]] = Account.notes | {
        "overturn": "The weight of the external controls is held fixed, and the trial alone does not depend on them.",
        "shifts": "Each shift allows for the weight of the external controls.",
        "by_registry": "Each is borrowed from under the same rule, and the test is of the external controls alone.",
        "extrapolated": "Those shares allow for the weight of the external controls.",
        "supportive": ", and the external controls alone",
    }

    def more_effects(self) -> list[str]:
        """Return the title of the row for the trial alone, in the table of the primary analysis."""
        return ["The trial alone"]

    def more_benchmarks(self) -> list[str]:
        """Return the name of the benchmark that only a hybrid trial has."""
        return ["the drift"]

    def concurrent_columns(self, table: str) -> list[Column]:
        """Return the concurrent controls' column in the "baseline" `table`, or else in that of medians."""
        if table == "baseline":
            return [t.fixed("SMD, concurrent", "concurrent_before")]
        return [t.number("Unadjusted, concurrent controls", "concurrent_km")]


class PublishedAccount(Account):
    """The text for a published study, where it differs from that for controls whose rows are known."""

    notes: ClassVar[dict[str, str]] = {}
    participation = ""
    gammas = "γ"
    parameters = "Each γ is a log odds ratio, and δ a shift"

    def __init__(self, methods: Methods) -> None:
        super().__init__(methods)
        assert isinstance(methods.controls, Published)
        self.study = methods.controls

    def compared_with(self, sizes: dict[str, int]) -> list[str]:
        """Return the phrase that names the study and its size, given the groups' `sizes`."""
        if self.study.digitised:
            return [
                f"{sizes['control']:,} patients whose events are rebuilt from the curve in "
                f"{mid_sentence(self.study.name)}"
            ]
        return [f"the summaries of {sizes['control']:,} patients in {mid_sentence(self.study.name)}"]

    def source(self, name: str) -> str:
        """Return the description of the controls' source, which is a publication whatever its `name`."""
        return (
            "A publication. Its events and times are rebuilt from a curve" if self.study.digitised else "A publication"
        )

    def population(self) -> str:
        """Return the estimand's sentence on the population."""
        return f"Patients like those of {mid_sentence(self.study.name)}."

    def weights(self) -> str:
        """Return the words for the weights that are capped and normalised."""
        return f"weights for {self.words.dropout}"

    def claim(self, cite: Cited) -> list[str]:
        """Return the sentences that say what the estimator is, and what it assumes. `cite` numbers a source."""
        methods = self.methods
        if methods.adjusted:
            sentences = [
                f"This is an unanchored matching-adjusted indirect comparison {cite('signorovitch')}. The trial’s "
                "patients are weighted to have the published figures for "
                f"{listed(methods.labels(methods.adjusted), 30)}, and the published outcome is subtracted from their "
                "weighted one. That assumes that nothing else which predicts the outcome differs between the two "
                "studies."
            ]
        else:
            sentences = [
                "The published outcome is subtracted from the trial’s with no weighting, which assumes that the two "
                "studies had like patients."
            ]
        others = methods.labels([name for name in methods.measured if name not in methods.adjusted])
        also = f", which also uses {listed(others, 30)}" if others else ""
        sentences.append(
            f"The trial’s unobserved outcomes are allowed for by a doubly robust estimator {cite('gao')}{also}."
        )
        if self.study.digitised:
            sentences.append(
                f"The published patients’ times are rebuilt from the curve and its numbers at risk {cite('guyot')}."
            )
        sentences.append(
            "The standard error includes that of the published outcome, and takes the published baseline as known. "
            "Intervals use the t distribution, by the effective sample size."
        )
        return [*sentences, f"{_LATE}."] if methods.late_entry else sentences

    def predictors_of_dropout(self) -> list[str]:
        """Return the covariates given which the trial's outcomes are missing at random: all that were measured."""
        return self.methods.measured

    def nobody_left_out(self) -> str:
        """Return the sentences on unobserved outcomes, in the trial and in the study."""
        return "No trial patient is left out for an unobserved outcome. The published outcome is taken as it stands."

    def relaxed(self, cite: Cited) -> str:
        """Return the text on which assumptions are relaxed, up to the words that say how."""
        comparable = (
            "That the studies are comparable gives way to a constant, δ_S, added to the outcomes that the published "
            f"patients would have had with {self.methods.treatment}."
        )
        if "trial" not in self.methods.in_doubt:
            return (
                f"The trial has no {self.words.dropout} that could depend on the outcome, so one assumption is "
                f"relaxed. {comparable}"
            )
        return (
            f"Two assumptions are relaxed, alone and together. {comparable} That {self.words.dropout} in the trial is "
            "at random is"
        )

    def benchmark_of(self, parameter: str) -> str | None:
        """Return the words for a `parameter`'s benchmark, or None if that is a covariate."""
        return "the largest change without a covariate" if parameter == "delta_s" else None

    def balance(self, results: Results) -> list[Row]:
        """Return a row for each published figure, with its standardised difference ``before`` and ``after``."""
        return records(present(results.published).balance)

    def limitations(self, results: Results) -> list[str]:
        """Return the one paragraph on what limits a comparison with a publication."""
        sentences = [
            "Only summaries of the controls are known. Every factor that predicts the outcome must be among the "
            "published figures, and neither overlap nor the controls’ missing outcomes can be examined."
        ]
        not_reported = present(results.published).not_reported
        if not_reported:
            sentences.append(f"The publication does not report {listed(self.methods.labels(not_reported))}.")
        if self.study.digitised:
            sentences.append("The published patients’ times were rebuilt from a figure.")
        return [" ".join(sentences)]

    def unweighted(self, results: Results) -> list[Row]:
        """Return the row for the difference without weights, unless nothing was adjusted for."""
        numbers = row_of(present(present(results.published).unadjusted))
        row = numbers | {"analysis": "unadjusted", "quantity": "The difference without weighting"}
        return [row] if self.methods.adjusted else []

    def if_poor(self) -> list[str]:
        """Return the plan's paragraph on what is done if the trial cannot be weighted well."""
        return [
            "If no weights give the published figures, the comparison is not made. If they leave the trial worth "
            "under 20 patients and under half its size, the first page says so."
        ]


_KINDS: dict[Kind, type[Account]] = {"external": Account, "hybrid": HybridAccount, "published": PublishedAccount}


def account_of(methods: Methods) -> Account:
    """Return the text for the kind of controls that an analysis with these `methods` has."""
    return _KINDS[methods.controls.kind](methods)
