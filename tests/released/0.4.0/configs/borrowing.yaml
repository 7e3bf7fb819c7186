# What borrowing costs: type I error (hybrid-null) and power (hybrid) as the external controls drift.
#   dml-ect simulate configs/borrowing.yaml
format_version: 1
designs: [hybrid-null, hybrid]
n_obs: 880  # about 200 treated, 80 concurrent controls and 600 external ones
true_gammas: [[-0.4, 0, 0], [-0.2, 0, 0], [0, 0, 0], [0.2, 0, 0], [0.4, 0, 0]]
gamma_per_sd: true
weights: [0, {max_error: 0.05}, {max_drift: 0.1}, optimal]
estimators: [primary]
learners:
  linear: {learners: linear, cross_fitting: {n_rep: 1}}
covariates: right
n_replicates: 500
seed: 1
