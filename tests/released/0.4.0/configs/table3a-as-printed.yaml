# Table 3(A) with the sign of the dropout model as the paper prints it, where two wrong models give a clear bias.
format_version: 1
designs: [paper-as-printed]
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
n_boot: 0
n_replicates: 500
seed: 2026
