format_version: 1
title: A stored hybrid trial with a time to event
data:
  path: ../../cases/check-reveals-survival/t.csv
  outcome: y
  event: e
  horizon: 365
  time_unit: days
  arm: d
  trial_value: 1
  concurrent_value: 2
  control_value: 0
  covariates: [x1, x2]
borrowing: 0.5
learners: linear
cross_fitting: {n_folds: 1, normalize_ipw: false}
sensitivity: {n_points: 3}
seed: 1
