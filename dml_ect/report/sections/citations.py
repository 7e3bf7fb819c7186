"""The publications that the methods cite."""

from collections.abc import Iterator

from ..document import Block, Heading, Paragraph

_SOURCES = {
    "ich": "International Council for Harmonisation. ICH E9(R1) addendum on estimands and sensitivity analysis in "
    "clinical trials. 2019.",
    "gao": "Gao C, Zhang X, Yang S. Doubly robust omnibus sensitivity analysis of externally controlled trials with "
    "intercurrent events. Biometrics 2025;81(2):ujaf047.",
    "dml": "Chernozhukov V, Chetverikov D, Demirer M, et al. Double/debiased machine learning for treatment and "
    "structural parameters. Econom J 2018;21:C1–C68.",
    "royston": "Royston P, Parmar MKB. Restricted mean survival time: an alternative to the hazard ratio for the "
    "design and analysis of randomized trials with a time-to-event outcome. BMC Med Res Methodol 2013;13:152.",
    "andersen": "Andersen PK. Decomposition of number of life years lost according to causes of death. Stat Med "
    "2013;32:5278–85.",
    "li": "Li F, Morgan KL, Zaslavsky AM. Balancing covariates via propensity score weighting. J Am Stat Assoc "
    "2018;113:390–400.",
    "lipsitch": "Lipsitch M, Tchetgen Tchetgen E, Cohen T. Negative controls: a tool for detecting confounding and "
    "bias "
    "in observational studies. Epidemiology 2010;21:383–8.",
    "vanderweele": "VanderWeele TJ, Ding P. Sensitivity analysis in observational research: introducing the E-value. "
    "Ann Intern Med 2017;167:268–74.",
    "signorovitch": "Signorovitch JE, Wu EQ, Yu AP, et al. Comparative effectiveness without head-to-head trials: a "
    "method "
    "for matching-adjusted indirect comparisons. Pharmacoeconomics 2010;28:935–45.",
    "guyot": "Guyot P, Ades AE, Ouwens MJ, Welton NJ. Enhanced secondary analysis of survival data: reconstructing the "
    "data from published Kaplan–Meier survival curves. BMC Med Res Methodol 2012;12:9.",
    "grambsch": "Grambsch PM, Therneau TM. Proportional hazards tests and diagnostics based on weighted residuals. "
    "Biometrika 1994;81:515–26.",
    "rubin": "Rubin DB. Multiple Imputation for Nonresponse in Surveys. New York: Wiley; 1987.",
    "schuler": "Schuler A, Walsh D, Hall D, Walsh J, Fisher C. Increasing the efficiency of randomized trial estimates "
    "via linear adjustment for a prognostic score. Int J Biostat 2022;18:329–56.",
    "carpenter": "Carpenter JR, Roger JH, Kenward MG. Analysis of longitudinal trials with protocol deviation: a "
    "framework for relevant, accessible assumptions, and inference via multiple imputation. J Biopharm Stat "
    "2013;23:1352–71.",
}


class Cited:
    """Numbers the sources in the order in which they are cited."""

    def __init__(self) -> None:
        self.keys: list[str] = []

    def __call__(self, *keys: str) -> str:
        """Return the citation, such as "[1, 3]", of the sources with these `keys`."""
        self.keys += [key for key in keys if key not in self.keys]
        return f"[{', '.join(str(self.keys.index(key) + 1) for key in keys)}]"

    def references(self) -> Iterator[Block]:
        """Yield the heading of the references, and a paragraph for each source that was cited."""
        yield Heading("references", "References", 0)
        yield from (Paragraph(f"[{place}] {_SOURCES[key]}", style="note") for place, key in enumerate(self.keys, 1))
