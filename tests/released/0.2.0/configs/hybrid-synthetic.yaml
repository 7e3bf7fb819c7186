# A hybrid trial whose file has one column for the source and one for the treatment, so it is read twice.
# Save SyntheticData of the R package rdborrow as rdborrow_synthetic.csv, then:
#   dml-ect analyze configs/hybrid-synthetic.yaml --data path/to/folder
format_version: 1
title: rdborrow's simulated hybrid trial
data:
  path: rdborrow_synthetic.csv
  filter: {S: 1}
  arm: A
  trial_value: 1
  concurrent_value: 0
  controls:
    path: rdborrow_synthetic.csv
    filter: {S: 0}
  outcome: y2
  covariates: [x1, x2, x3, x4, x5]
seed: 1
