# ADaM with earlier visits, and reasons for leaving from the subject-level file.
# Get adqscibc.xpt and adsl.xpt from https://github.com/cdisc-org/sdtm-adam-pilot-project, then:
#   dml-ect analyze configs/adam-visits.yaml --data path/to/folder
format_version: 1
title: CDISC pilot study, high dose against placebo, using every visit
data:
  path: adqscibc.xpt
  id: USUBJID
  filter: {PARAMCD: CIBICVAL, ANL01FL: Y}
  visit: {column: AVISIT, value: Week 24, earlier: [Week 8, Week 16]}
  subjects:
    path: adsl.xpt
    filter: {EFFFL: Y}
  outcome: AVAL
  bounds: [1, 7]
  arm: TRT01P
  trial_value: Xanomeline High Dose
  control_value: Placebo
  covariates: [AGE, SEX, MMSETOT, BMIBL, EDUCLVL, DURDIS]
  reason: DCREASCD
  ignorable: [Sponsor Decision, Protocol Violation]
seed: 1
