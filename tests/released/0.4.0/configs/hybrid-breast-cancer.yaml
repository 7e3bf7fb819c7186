# A time to event with both kinds of control, from one file. Not all the German patients were randomised.
# docs/validation.md says how gbsg_rotterdam.csv is made from the R package survival. Then:
#   dml-ect analyze configs/hybrid-breast-cancer.yaml --data path/to/gbsg_rotterdam.csv
format_version: 1
title: Hormone therapy in breast cancer, against the study's own controls and a tumour bank
data:
  path: gbsg_rotterdam.csv
  outcome: time
  event: status
  horizon: 1826
  time_unit: days
  arm: group
  trial_value: treated
  concurrent_value: concurrent
  control_value: external
  randomised: false
  covariates: [age, meno, size, grade3, nodes, pgr, er]
  names: {trial: hormone therapy, outcome: recurrence-free survival}
subgroups: [meno, size, {nodes: 3}]
borrowing: {max_drift: 30}  # days of restricted mean survival
seed: 1
