# Delayed entry: Mayo Clinic's recent myeloma patients, against earlier ones who were often referred after diagnosis.
# docs/validation.md says how myeloma_entry.csv is made from the R package survival. Then:
#   dml-ect analyze configs/myeloma-entry.yaml --data path/to/myeloma_entry.csv
format_version: 1
title: Survival from the diagnosis of myeloma, recent against earlier patients
data:
  path: myeloma_entry.csv
  outcome: futime
  event: death
  entry: entry
  horizon: 1826
  time_unit: days
  arm: group
  trial_value: recent
  unadjusted: true  # the file has no baseline covariate that both periods share
  names: {trial: a diagnosis from 1985 on, outcome: overall survival}
seed: 1
