"""Checks on a fit: balance, overlap, weights, influence, the nuisances' accuracy and the spread across splits."""

from functools import cached_property

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ...cohort.gaps import MISSING_LEVEL
from ...common.checks import Array, check_int
from ...common.files import to_csv
from ...common.notebook import html_sections
from ...common.notices import Notice
from ...estimation.crossfit.fit import labelled
from ...estimation.endpoints import endpoint_of
from ...estimation.endpoints.survival.entry import entry_notices
from ...estimation.inference.target import Target
from ...estimation.scores.plug_in import PLUG_INS, plug_in_estimate, unadjusted_se
from ...estimation.scores.scored import Scored
from ...plots.diagnostics import love_plot, overlap_plot
from ...plots.gaps import imputed_plot
from ...plots.style import GivenAxes
from .accuracy import nuisance_fit, worse_than_none
from .balance import balance_notices, balance_of
from .choices import choices_table
from .missing import dropout_pattern, missing_covariates, observed_and_imputed, reasons

_NOISY_SPLITS = 0.3


class Diagnostics:
    """Tables and plots for judging a fit, made by `DoubleMLECT.diagnostics`. Figures are held-out ones.

    In a hybrid trial, `balance` and `overlap` are of the external controls, and `concurrent` has those of the others.
    The controls' `weights` are of both groups together.
    """

    _shown: tuple[str, ...] = ("counts", "balance", "overlap", "weights", "nuisance_fit", "choices", "splits")
    _stored: tuple[str, ...] = ("overlap", "clipping", "weights", "nuisance_fit", "dropout", "reasons", "entry")

    def __init__(self, scored: Scored, labels: pd.Index) -> None:
        self._scored = scored
        self._fit = scored.fit
        self._patients = scored.fit.patients
        self._labels = labels
        self._external = scored.fit.comparisons["external"]

    def __repr__(self) -> str:
        return "\n\n".join(
            f"{name}\n{getattr(self, name).to_string(float_format='{:.3g}'.format)}" for name in self._shown
        )

    def _repr_html_(self) -> str:
        """Return the tables of the checks as HTML, for a notebook."""
        return html_sections({name: pd.DataFrame(getattr(self, name)) for name in self._shown})

    @cached_property
    def concurrent(self) -> "Diagnostics | None":
        """In a hybrid trial, the diagnostics of the primary analysis of the trial alone."""
        return None

    def stored(self) -> dict[str, object]:
        """Return the checks' entry in results.json. No patient is identified in it."""
        entry = {name: getattr(self, name).to_dict("index") for name in self._stored}
        influential = self.influential(5).reset_index(drop=True)
        return entry | {
            "balance": self.balance,
            "influential": influential,
            "splits": self.splits,
            "extrapolated": self.extrapolated,
        }

    def files(self) -> dict[str, str]:
        """Return the text of ``weights.csv``, by its name."""
        return {"weights.csv": to_csv(self.by_patient.rename_axis("patient").reset_index())}

    @property
    def counts(self) -> pd.DataFrame:
        """Patients by arm and completion."""
        return self._patients.counts()

    @property
    def dropout(self) -> pd.DataFrame:
        """Each arm's patients by the last visit at which they were seen, and those who missed one and returned.

        For a time to event: those who had it, those who reached the horizon without, and those censored before.
        """
        return dropout_pattern(self._patients)

    @property
    def reasons(self) -> pd.DataFrame:
        """Each reason for leaving, with its ``handling`` and its count in each arm."""
        return reasons(self._patients)

    @cached_property
    def entry(self) -> pd.DataFrame:
        """A row for each group with delayed entry.

        It says how many entered ``late``, their ``median_entry``, and the ``smallest_risk_set`` while that was still
        growing.

        ``hazard_ratio`` is that of any event for a standard deviation of later entry, in a Cox model with the
        covariates, and ``pval`` its likelihood-ratio test. The method assumes that it is 1.
        """
        return endpoint_of(self._patients).entry

    @cached_property
    def missing(self) -> pd.DataFrame:
        """For each covariate with gaps, and each ``source``: how many values are ``missing``, and their ``share``.

        ``pval`` tests that the gaps do not depend on the other covariates, and ``strongest`` is the one most related.
        """
        return missing_covariates(self._patients)

    @cached_property
    def balance(self) -> pd.DataFrame:
        """Covariate means, and standardised differences between the arms.

        ``before`` compares all patients. ``after`` compares completers under the primary analysis's weights,
        for participation and dropout together. Both divide by the unweighted pooled standard deviation. With imputed
        covariates, each figure is the mean over completed tables.
        """
        patients = self._external.patients
        count = max(patients.n_imputations, 1)
        table = balance_of(self._fit.alone("external"), (patients.imputation(i).covariates.x.T for i in range(count)))
        table.insert(0, "covariate", patients.covariates.feature_names)
        imputed = table["covariate"].isin([f"{name} = {MISSING_LEVEL}" for name in patients.covariates.gaps]) & (
            count > 1
        )
        return table[~imputed].reset_index(drop=True)

    @cached_property
    def _participation(self) -> Array:
        """Each patient's propensity score against the external controls, averaged over the repetitions."""
        return np.mean([nuisances.participation for nuisances in self._external.repetitions], axis=0)

    @property
    def overlap(self) -> pd.DataFrame:
        """Quantiles of the participation propensity in each arm."""
        arms = (self._external.patients.groups.treated, ~self._external.patients.groups.treated)
        quantiles = [np.quantile(self._participation[rows], [0, 0.05, 0.5, 0.95, 1]) for rows in arms]
        return pd.DataFrame(quantiles, ["trial", "control"], ["min", "5%", "median", "95%", "max"])

    @property
    def extrapolated(self) -> float:
        """The share of the target population whose outcome without treatment comes from the outcome model alone.

        No control's weight can represent their covariates, or controls like them were hardly ever observed. A bias of
        ``b`` among them moves the estimate by ``b`` times this share. In a hybrid trial it allows for the borrowing.
        """
        return self._scored.extrapolation.share

    @property
    def clipping(self) -> pd.DataFrame:
        """How many patients had each propensity clipped, in the split that clipped most."""
        counts = {
            name if controls == "external" else f"{name}, {controls}": clipped.max(axis=0)
            for controls, fit in self._fit.comparisons.items()
            for name, clipped in fit.predicted.clipped.items()
        }
        return pd.DataFrame.from_dict(counts, orient="index", columns=["at_lower_bound", "at_upper_bound"])

    @property
    def weights(self) -> pd.DataFrame:
        """Each arm's effective sample size, largest share of the weight, capped weights and reliability."""
        return self._scored.weights()

    def influential(self, n: int = 10) -> pd.DataFrame:
        """Return the patients who move the estimate most.

        Parameters
        ----------
        n : int, default 10
            How many.

        Returns
        -------
        pandas.DataFrame
            Indexed by the id column, or else the table's index. ``influence`` is about how much the estimate
            would fall without the patient, and ``in_se`` is that in standard errors. With normalised weights both
            include the widening of the standard error, so a lone outlier's pull is overstated, by up to 60%.
        """
        table = self.by_patient[["arm", "completed", "influence"]]
        table = table.iloc[np.argsort(-table["influence"].abs().to_numpy(), kind="stable")[: check_int("n", n, 1)]]
        return table.assign(in_se=table["influence"] / (self._scored.effect().se[0] or np.inf))

    @cached_property
    def by_patient(self) -> pd.DataFrame:
        """Each patient's ``weight`` and ``influence``, as means over the repetitions. See `influential`.

        The weight is how many of the trial's patients their outcome stands for, so a dropout's is 0. ``propensity`` is
        their chance of being in the trial. ``baseline_weight`` balances the covariates' means, but does not allow
        for dropout, so it suits a weighted Cox model. ``extrapolated`` is the share of repetitions in which they are.
        """
        return self._by_row().set_axis(self._labels)

    def _by_row(self) -> pd.DataFrame:
        """Return each patient's arm, weight, influence and propensity, averaged over the repetitions."""
        patients, weights = self._patients, np.zeros(len(self._patients))
        for arm, by_repetition in self._scored.completer_weights().items():
            weights[patients.groups.arm(arm) & patients.outcome.completed] = by_repetition.mean(axis=0)
        influence = Target.of(self._fit).influence(self._scored.effect_terms).mean(axis=0)
        arms = np.select(list(patients.groups.values()), list(patients.groups), "")
        table = {"arm": arms, "completed": patients.outcome.completed, "weight": weights, "influence": influence}
        table["propensity"] = np.zeros(len(patients))
        for name, part in reversed(
            self._fit.comparisons.items()
        ):  # the treated have that against the external controls
            table["propensity"][self._fit.rows[name]] = np.mean([n.participation for n in part.repetitions], axis=0)
        table["baseline_weight"] = self._scored.beyond_noise.baseline_weights.mean(axis=0)
        table["extrapolated"] = self._scored.extrapolation.patients.mean(axis=0) * patients.groups.treated
        return pd.DataFrame(table)

    @cached_property
    def nuisance_fit(self) -> pd.DataFrame:
        """Held-out accuracy of each nuisance on its own rows, averaged over repetitions.

        For probabilities: ``log_loss``, that of the marginal rate (``null_log_loss``), and ``calibration_error``,
        the mean gap between predicted and observed rates in five bins. For outcomes: ``rmse``, the outcome's own
        spread (``null_rmse``), ``crps``, the Kolmogorov distance of the PIT from uniform (``pit_distance``), the
        share inside the central 90% (``pit_coverage``), and the mean tilt weight at half a residual standard
        deviation down and up, which should be near 1. An outcome model before the last step is measured on completers,
        who are a selected group, and only by its ``rmse``. A hazard is measured as a probability, in up to five
        periods that a patient reached.
        """
        return nuisance_fit(self._external)

    @property
    def choices(self) -> pd.DataFrame:
        """What each model's learner chose, over its ``fits``. In a hybrid trial, against the external controls.

        ``families`` counts the fits that chose each distribution. ``with_trees`` counts those that kept any boosted
        trees, and ``trees`` is their mean number there. ``weights`` are the mean ones of a super learner's members.
        """
        return choices_table(self._external)

    @property
    def splits(self) -> pd.Series:
        """The estimates' spread across sample splits, and ``seed_sd``: how far a new seed moves the estimate."""
        effect, pooling = self._scored.effect(), self._fit.pooling
        estimates = pd.Series(pooling.by_split(self._scored.by_repetition[0][0]))
        seed_sd = np.sqrt(pooling.inefficiency / len(estimates)) * estimates.std()
        summary = {"min": estimates.min(), "max": estimates.max(), "sd": estimates.std(), "seed_sd": seed_sd}
        return pd.Series({"n_rep": len(estimates), **summary, "seed_sd_in_se": seed_sd / (effect.se[0] or np.inf)})

    @property
    def comparison(self) -> pd.DataFrame:
        """Simpler estimates at zero gammas. Only the unadjusted one has a standard error without refitting."""
        table = pd.DataFrame({"coef": {name: plug_in_estimate(self._fit, name) for name in PLUG_INS}})
        table.loc["unadjusted", "se"] = unadjusted_se(self._fit)
        return table

    @property
    def notices(self) -> list[Notice]:
        """Poor balance, entry that predicts the outcome, useless outcome models, and dependence on the seed."""
        checks = self._unrandomised()
        counts = {name: fit.patients.counts() for name, fit in self._fit.comparisons.items()}
        notices = labelled({name: balance_notices(each.balance, counts[name]) for name, each in checks.items()})
        notices += entry_notices(self.entry) + (
            worse_than_none(self.nuisance_fit) if self._patients.covariates.measured else []
        )
        noise = self.splits["seed_sd_in_se"]
        if noise > _NOISY_SPLITS:
            finding = f"Another seed would move the estimate by about {noise:.2f} standard errors."
            notices.append(Notice("splits", finding, advice="Raise n_rep."))
        return notices

    def _unrandomised(self) -> dict[str, "Diagnostics"]:
        """Return the diagnostics of each comparison whose balance rests on its weights."""
        return {"external": self}

    def plot_balance(self, ax: GivenAxes = None) -> Figure:
        """Draw the Love plot of `balance`, on `ax` if it is given."""
        return love_plot(self.balance.assign(covariate=self.balance["covariate"].map(self._patients.names.label)), ax)

    def plot_imputed(self, ax: GivenAxes = None) -> Figure:
        """Draw each source's imputed values beside its observed ones. `ax` needs axes for each covariate."""
        if not self._patients.n_imputations:
            raise ValueError("plot_imputed() needs imputed covariates, and this model has none.")
        return imputed_plot(observed_and_imputed(self._patients, endpoint_of(self._patients).words.groups), ax)

    def plot_overlap(self, ax: GivenAxes = None) -> Figure:
        """Draw each arm's distribution of the participation propensity, on `ax` if it is given."""
        return overlap_plot(self._participation, self._external.patients.groups.treated, ax)
