# A hybrid trial whose file has one column for the source and one for the treatment.
# Save SyntheticData of the R package rdborrow as rdborrow_synthetic.csv, then:
#   dml-ect analyze configs/hybrid-synthetic.yaml --data path/to/folder
format_version: 1
title: rdborrow's simulated hybrid trial
data:
  path: rdborrow_synthetic.csv
  arm: A
  source: S
  outcome: y2
  covariates: [x1, x2, x3, x4, x5]
borrowing: {max_error: 0.05}
seed: 1
