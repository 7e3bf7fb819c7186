# The paper's Table 3(A): right or wrong propensity (PS) and outcome (OM) models, when every assumption holds.
format_version: 1
designs: [paper]
n_obs: [700]
learners:
  linear:
    learners: linear
    cross_fitting: {n_folds: 1, normalize_ipw: false}
covariates:
  PS right, OM right: right
  PS right, OM wrong: {ml_m: right, ml_pi: right}
  PS wrong, OM right: {ml_g: right}
  PS wrong, OM wrong: wrong
estimators: [weighting_only, outcome_only, participation_outcome, primary]
n_boot: 50
n_replicates: 500
seed: 2026
