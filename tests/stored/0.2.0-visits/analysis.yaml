format_version: 1
title: A stored analysis of visits
data:
  path: ../../../configs/simulated-visits.csv
  outcome: week8
  earlier: [week2, week4]
  arm: arm
  trial_value: trial
  covariates: [baseline_score, age]
  reason: reason
  ignorable: [Moved away]
  composite: {Side effects: 0}
subgroups: [age]
learners: linear
cross_fitting: {n_folds: 1, normalize_ipw: false}
sensitivity: {n_points: 3}
seed: 1
