format_version: 1
title: A stored analysis that is held to its plan
data:
  path: ../../cases/natural-history/adeff.csv
  id: USUBJID
  filter: {PARAMCD: NSAA}
  visit: {column: AVISIT, value: Month 12}
  outcome: CHG
  covariates: [AGE, STEROID, BASE]
  controls:
    path: ../../cases/natural-history/study_a.csv
    id: id
    rename: {age: AGE, steroid: STEROID}
    eligibility:
      - {label: Aged 6 to 10, column: AGE, min: 6, max: 10}
    timeline:
      time: visit_date
      measures: {NSAA: nsaa}
      windows: {Month 12: {day: 365, within: 90}}
population: overlap
plan: plan.json
learners: linear
cross_fitting: {n_folds: 1, normalize_ipw: false}
sensitivity: {n_points: 3}
seed: 1
