# The default learners as the sample grows, from the raw covariates, beside the plug-ins that use the same fits.
#   dml-ect simulate configs/convergence.yaml
format_version: 1
designs: [paper-as-printed]
n_obs: [250, 1000, 4000, 16000]
learners:
  auto: {cross_fitting: {n_rep: 1}}
estimators: [primary, outcome_only, weighting_only]
n_boot: 0
n_replicates: 100
seed: 1
