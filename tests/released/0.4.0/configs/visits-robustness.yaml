# Double robustness with several visits. A wrong model ignores the covariates and the earlier visits alike.
format_version: 1
designs:
  no effect: {design: demo-visits, options: {added_effect: 0, n_visits: 3}}
n_obs: [2000]
learners:
  both right: {learners: linear, cross_fitting: &plain {n_folds: 1, normalize_ipw: false}}
  propensities wrong:
    learners: {preset: linear, participation: &rate sklearn.dummy.DummyClassifier, completion: *rate}
    cross_fitting: *plain
  outcomes wrong:
    learners: {preset: linear, outcome: &mean sklearn.dummy.DummyRegressor}
    cross_fitting: *plain
  both wrong:
    learners: {preset: linear, participation: *rate, completion: *rate, outcome: *mean}
    cross_fitting: *plain
covariates: [right]
estimators: [primary, j2r, copy_increments, copy_reference]
n_replicates: 200
seed: 2026
