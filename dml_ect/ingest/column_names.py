"""What a column's name says about it. Each function here takes a name, and answers yes or no."""

import re
from collections.abc import Callable
from typing import Any

from ..common.labels import normalise_name

CARRIED_FORWARD = {"DTYPE": ["LOCF", "BOCF", "WOCF", "BLOCF"]}
OF_OBSERVED_VALUES = ["AVERAGE", "MEAN", "MEDIAN", "MINIMUM", "MAXIMUM", "SUM"]  # values of DTYPE that impute nothing
# A treatment on each record, and the subject-level column that also knows a patient without such a record.
SUBJECT_TREATMENT = {"trtp": "TRT01P", "trta": "TRT01A", "trtpn": "TRT01PN", "trtan": "TRT01AN"}
IMPUTATION_PROGRAMS = (".imp", "_imputation_", "imputation_", "_mi_m", "_mj")  # in mice, SAS, SPSS and Stata
# For each role, the names that a starter config looks for, the likeliest first.
USUAL_NAMES = {
    "outcome": "outcome chg change aval y",
    "arm": "trt01p arm arms trt trtp treat treatment therapy group d a",
    "id": "usubjid subjid id patient patient_id pidnum",
    "visit": "avisit visit week avisitn visitnum",
    "reason": "dcsreas dcreascd dctreas reason cnsdtdsc evntdesc",
    "censor": "cnsr",
    "event": "event status death died dead os_status pfs_status cens censored",
    "time": "time days months futime weeks years os_months os_days pfs_months pfs_days",
    "unit": "avalu",
    "parameter": "paramcd param",
    "flag": "anl01fl",
    "population": "ittfl fasfl efffl",
}


def _whole(*patterns: str) -> Callable[[Any], bool]:
    """Return a test of whether a column's whole normalised name matches one of the `patterns`."""
    compiled = re.compile("|".join(patterns))
    return lambda name: bool(compiled.fullmatch(normalise_name(name)))


def _within(pattern: str) -> Callable[[Any], bool]:
    """Return a test of whether a column's normalised name contains the `pattern`."""
    return _whole(f".*({pattern}).*")


# Patients and records.
is_patient = _whole(
    r"[._]?(id|_?mi_id|pid(num)?|ptid|mrn|(u?subj(ect)?|pat(ient)?|pt|person|participant|case|record)"
    r"[ _.]?(id|no|nr|num|number|key|code)?)"
)
mentions_patient = _within(r"(^|[^a-z])id($|[^a-z])|subj|^p(at)?id|patient")
mentions_visit = _within("visit|week")
mentions_place = _within("region|countr|continent|area|geo|territor|location|site")
is_site = _whole(
    r"((study|trial|clinical|pooled)[ _.]?)?(site|cent(er|re)|hosp(ital)?|clinic|inst(itution)?|practice|facility)"
    r"[ _.]?(id|no|nr|num|number|code|name|gr\d)?",
    r"invid|poolinv",
)
is_imputation = _whole(r"[._]?(imp(utation)?|imp(utation)?[ _.]?(id|no|num|number)|mi_m|mj)_?")
_PARAMETER = r"param(cd|n|eter)?|parcat\d+n?|(\w\w)?testcd"
is_parameter = _whole(_PARAMETER)
# It belongs to records, even if it happens to have one value for each patient.
describes_records = _whole(
    r"(anl\d+|abl|ontrt|lvot|crit\d+|(itt|fas|saf|pprot)[rp])f[ln]|dtype|basetype|atptn?",
    r"a?visit[ _]?(n|num|number|name)?|week",
    _PARAMETER,
)

# Groups.
_ADAM_TREATMENT, _ARM = r"trt\d*[pa]n?", r"(act)?arms?(cd)?"
is_adam_treatment = _whole(_ADAM_TREATMENT)
is_treatment = _whole(
    _ADAM_TREATMENT, _ARM, r"trtn?|treat(ed|ment)?|(treatment|trt|dose|study)[ _.]?(arm|group|grp)|therapy|rx|tx"
)
is_empty_if_untreated = _whole(_ARM, r"trt0?1[pa]|trtsdt(m)?|rfxstdtc")
is_source = _whole(
    r"s|(data[ _]?)?source|src|origin|study([ _]?id)?|(in[ _]?)?trial|rct|randomi[sz]ed|external|registry|cohort",
    r"data[ _]?(set|id)",
)
is_external = _whole(r"(is[ _]?)?(ext(ernal)?|registry|historic(al)?|rwd|real[ _-]?world)([ _-]?(controls?|data))?")
_ANALYSED, _ENROLLED = "m?itt|fas|eff", "saf|rand|enrl"
is_analysis_flag = _whole(f"({_ANALYSED})f[ln]")
is_treated_flag = _whole(f"({_ENROLLED}|trt)f[ln]|dosed|treated")
is_population_flag = _whole(f"({_ANALYSED}|{_ENROLLED}|pprot|compl)f[ln]")

# Follow-up.
_DISPOSITION = r"eo[st]\d*stt|dc\w*reas\w*|dsdecod|armnrs|(\w+[ _])?(status|disposition)"
is_disposition = _whole(_DISPOSITION)
tells_leaving = _whole(_DISPOSITION, r"(\w+[ _])?reason([ _]\w+)?")
is_censoring = _whole(r"(.*[^a-z])?(cnsr|cens|censor(ed|ing)?)([^a-z].*)?")
is_event = _whole(r"(.*[^a-z])?(event|evnt|status|death|dead|died|fail(ed|ure)?)([^a-z].*)?")
is_entry = _whole(
    r"(?!(\w+[_ .])?(age|year|score|weight|stage|ecog|data)[_ .])"  # these are measured at entry
    r"((\w+[_ .])?(entry|left[_ .]?trunc\w*|trunc(ation)?|delay(ed)?|referral)"
    r"([_ .]?(time|day|week|month|year|date)s?|dt|dy)?"
    r"|t_?start|start[_ .]?(time|day)|(time|days|weeks|months)[_ .]?to[_ .]?enrol+ment)"
)
is_baseline = _whole(
    r"age\w*|sex|gender|race\w*|ethnic\w*|bmi\w*|height\w*|weight\w*|ecog|stage|grade|site\w*|region|educ\w*",
    r"bas(e|eline|val)\w*|\w+(bl|_base|_baseline)",
)
is_birth = _within("birth|brth|dob|born")
is_age = _whole(r"(.*[^a-z])?a?age(bl|y|yrs?|years)?([^a-z].*)?")
is_study_day = _whole(r"(a|\w\w)(st|en)?dy|visitdy|study[ _.]?day")  # CDISC's have no day 0
is_outcomes_baseline = _whole(r"basec?|baseca(t\d*|\d+n)")  # in ADaM, each parameter has its own
is_follow_up = _whole(
    r"(\w+_)?(time|futime|status|event|death|died|dead|cens|censor(ed)?|cnsr|entry)(_\w+)?|days|weeks|months|years",
    r"r|complete[dr]?|completion|drop(ped)?_?out|off_?(trt|treatment|study)|discontinued|withdr[ae]wn?|reason",
)
is_numbered_outcome, is_numbered_completion = _whole(r"y_?\d+"), _whole(r"r_?\d+")
# In ADaM it is known only after treatment began.
follows_baseline = _whole(
    r"aval\w*|p?chg\w*|r2base|shift\d*n?|a(dt|dy|dtm|tm|endt|seq)|aw\w+|cnsr|evntdesc|cnsdtdsc|src(dom|var)",
    r"trt(edt\w*|dur\w*)|tr\d+edt\w*|avgdd|cumdose|comp\w*fl|dis?confl|dsraefl|dth\w+|dc\w+|eo[st]\d*(stt|dt|dy)",
    r"rfen\w+|visnumen|lstalvdt|\w\wseq",
)
