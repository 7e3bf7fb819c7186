# RMSE and coverage against the sample size, for the default boosted learners with and without cross-fitting.
format_version: 1
designs: [paper-as-printed]
n_obs: [350, 700, 1400, 2800, 5600]
true_gammas: [0]
learners:
  cross-fitted: {learners: auto, cross_fitting: {n_folds: 5, n_rep: 1}}
  not cross-fitted: {learners: auto, cross_fitting: {n_folds: 1}}
estimators: [primary]
n_replicates: 100
seed: 2026
