format_version: 1
title: A stored hybrid trial that names no rule
data:
  path: ../0.3.0-borrowing/data.csv
  outcome: y
  arm: d
  trial_value: 1
  concurrent_value: 2
  control_value: 0
  covariates: [X1, X2, X3]
plan: plan.json
learners: linear
cross_fitting: {n_folds: 1, normalize_ipw: false}
sensitivity: {n_points: 3}
seed: 1
