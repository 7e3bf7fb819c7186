# Our estimator beside the usual analyses of complete cases, with the true features and with covariates that only
# reflect them, so that every parametric model is wrong.
#   dml-ect simulate configs/rivals.yaml
format_version: 1
designs: [paper-as-printed, interactions]
n_obs: 700
covariates: [right, wrong]
estimators: [primary, matching, weighting, regression]
n_replicates: 200
seed: 1
