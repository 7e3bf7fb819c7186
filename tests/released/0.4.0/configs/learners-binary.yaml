# A yes/no outcome around a classifier, with the paper's bootstrap on a small grid.
format_version: 1
title: Response rates
data:
  path: simulated.csv
  outcome: responded
  arm: arm
  covariates: [baseline_score, age, female, prior_episodes]
learners:
  preset: linear
  outcome:
    learner: bernoulli
    params:
      estimator: {learner: logistic, params: {firth: true}}
cross_fitting: {n_folds: 1}
sensitivity: {n_points: 5, inference: bootstrap, n_boot: 50}
seed: 1
