# A hybrid trial with few events, from two files: ACTG 036, with the placebo arm of ACTG 019.
# Save actg036 and actg019 of the R package hdbayes as CSV files, then:
#   dml-ect analyze configs/hybrid-hiv.yaml --data path/to/folder
format_version: 1
title: Zidovudine in ACTG 036, borrowing from ACTG 019
data:
  path: actg036.csv
  arm: treatment
  trial_value: 1
  concurrent_value: 0
  control_value: 0
  controls: actg019.csv
  outcome: outcome
  covariates: [age, race, cd4]
  names: {trial: zidovudine, concurrent: placebo, control: placebo}
borrowing: {max_error: 0.05}
seed: 1
