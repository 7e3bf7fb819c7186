format_version: 1
title: A stored analysis with two registries, a further outcome and a negative control
data:
  path: ../../cases/natural-history/adeff.csv
  id: USUBJID
  filter: {PARAMCD: NSAA}
  visit: {column: AVISIT, value: Month 12}
  outcome: CHG
  covariates: [AGE, STEROID, BASE]
  controls:
    - &study
      name: Study A
      path: ../../cases/natural-history/study_a.csv
      id: id
      rename: {age: AGE, steroid: STEROID}
      eligibility:
        - {label: Aged 6 to 10, column: AGE, min: 6, max: 10}
        - {label: NSAA of 12 or more, column: nsaa, min: 12}
      timeline:
        time: visit_date
        index: first
        measures: {NSAA: nsaa, SIXMWD: walk}
        windows: {Month 12: {day: 365, within: 90}}
    - <<: *study
      name: Study B
      path: ../../cases/natural-history/study_b.csv
outcomes:
  Six-minute walk: {filter: {PARAMCD: SIXMWD}}
multiplicity: hierarchical
negative_controls: [BASE]
learners: linear
cross_fitting: {n_folds: 1, normalize_ipw: false}
sensitivity: {n_points: 3}
seed: 1
