# Rate double robustness under a true tilt. Each nuisance is the design's true one, with an error of N to the power of
# minus its rate. The error of the outcome's distribution reaches both b and c.
#   dml-ect simulate configs/rates-tilted.yaml
format_version: 1
designs: [paper-as-printed]
n_obs: [250, 1000, 4000, 16000]
true_gammas: [0.3]
learners:
  true nuisances: oracle
  rates 0.35 + 0.35: {oracle: 0.35}
  outcome 0.55 + weights 0.15: {oracle: {ml_g: 0.55, ml_m: 0.15, ml_pi: 0.15}}
  outcome 0.15 + weights 0.55: {oracle: {ml_g: 0.15, ml_m: 0.55, ml_pi: 0.55}}
  rates 0.15 + 0.15: {oracle: 0.15}
estimators: [tilting, outcome_only]
n_boot: 20
n_replicates: 200
seed: 1
