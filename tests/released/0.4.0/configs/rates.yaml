# Rate double robustness. Each nuisance is the design's true one, with an error of N to the power of minus its rate.
# Our bias is the product of the outcome's error and the weights', so the interval holds as N grows if the two rates
# sum to over 1/2. A plug-in's bias is one error alone, so it fails unless that rate is over 1/2.
#   dml-ect simulate configs/rates.yaml
format_version: 1
designs: [paper-as-printed]
n_obs: [250, 1000, 4000, 16000]
learners:
  true nuisances: oracle
  rates 0.35 + 0.35: {oracle: 0.35}
  outcome 0.55 + weights 0.15: {oracle: {ml_g: 0.55, ml_m: 0.15, ml_pi: 0.15}}
  outcome 0.15 + weights 0.55: {oracle: {ml_g: 0.15, ml_m: 0.55, ml_pi: 0.55}}
  rates 0.15 + 0.15: {oracle: 0.15}
estimators: [primary, outcome_only, weighting_only]
n_boot: 40
n_replicates: 200
seed: 1
