# A learner, parameters and covariates for each nuisance and each arm.
format_version: 1
title: A learner for each nuisance
data:
  path: simulated.csv
  outcome: change
  arm: arm
  covariates: [baseline_score, age, female, prior_episodes]
learners:
  preset: auto  # for whatever is not named here
  participation:
    learner: boosted_classifier
    params: {backend: xgboost, max_depth: 2}
  completion:
    learner: logistic
    covariates: [baseline_score, age]
  outcome_trial:
    learner: mixture
    params: {max_components: 2, experts: linear}
  outcome_control:
    learner: quantile
    params: {backend: lightgbm, levels: [0.1, 0.5, 0.9]}
cross_fitting: {n_rep: 3}
seed: 1
