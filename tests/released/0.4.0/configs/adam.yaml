# ADaM: a long efficacy file joined to the subject-level file. Rows carried forward (DTYPE) are not observed outcomes.
# Get adqscibc.xpt and adsl.xpt from https://github.com/cdisc-org/sdtm-adam-pilot-project, then:
#   dml-ect analyze configs/adam.yaml --data path/to/folder
format_version: 1
title: CDISC pilot study, high dose against placebo
data:
  path: adqscibc.xpt
  id: USUBJID
  filter: {PARAMCD: CIBICVAL, ANL01FL: Y}
  visit: {column: AVISIT, value: Week 24}
  subjects:
    path: adsl.xpt
    filter: {EFFFL: Y}
  outcome: AVAL
  arm: TRT01P
  trial_value: Xanomeline High Dose
  control_value: Placebo
  covariates: [AGE, SEX, MMSETOT, BMIBL, EDUCLVL, DURDIS]
seed: 1
estimand:
  treatment: Xanomeline at the high dose, against placebo.
  population: The efficacy population of the high-dose arm.
  variable: CIBIC+ score at week 24; lower is better.
  intercurrent_events: "Discontinuation: hypothetical. Outcomes after it were not collected."
  summary: Difference in mean score.
