# The paper's Table 3(B): the tilting estimator with right models, at the true gamma.
format_version: 1
designs: [paper]
n_obs: [700]
true_gammas: [-0.5, -0.3, -0.1, 0, 0.1, 0.3, 0.5]
learners:
  linear:
    learners: linear
    cross_fitting: {n_folds: 1, normalize_ipw: false}
covariates: right
estimators: [weighting_only, outcome_only, tilting]
n_boot: 0  # the table gives no intervals for the plug-ins
n_replicates: 500
seed: 2026
