# Your own scikit-learn estimators, by import path, one of them tuned with Optuna.
format_version: 1
title: Estimators by import path
data:
  path: simulated.csv
  outcome: change
  arm: arm
  covariates: [baseline_score, age, female, prior_episodes]
learners:
  participation:
    learner: sklearn.pipeline.Pipeline
    params:
      steps:
        - [scale, {learner: sklearn.preprocessing.StandardScaler}]
        - [model, {learner: sklearn.linear_model.LogisticRegression, params: {C: 0.5}}]
  outcome_trial:  # a plain regressor gets a location-scale distribution
    learner: sklearn.linear_model.Ridge
    tune:
      alpha: {low: 0.1, high: 100.0, log: true}
  outcome_control:  # the same, spelt out to choose normal errors
    learner: location_scale
    params:
      estimator: {learner: sklearn.linear_model.BayesianRidge}
      max_components: 1
  tuning: {n_trials: 8}
cross_fitting: {n_rep: 3}
seed: 1
