# A time to event: the German Breast Cancer Study Group's patients on hormones, against Rotterdam's without.
# docs/validation.md says how gbsg_rotterdam.csv is made from the R package survival. Then:
#   dml-ect analyze configs/breast-cancer.yaml --data path/to/gbsg_rotterdam.csv
format_version: 1
title: Hormone therapy in node-positive breast cancer, against a tumour bank
data:
  path: gbsg_rotterdam.csv
  outcome: time
  event: status
  horizon: 1826
  time_unit: days
  arm: group
  trial_value: treated
  control_value: external
  covariates: [age, meno, size, grade3, nodes, pgr, er]
  names: {trial: hormone therapy, control: no hormones, outcome: recurrence-free survival}
seed: 1
estimand:
  treatment: Hormone therapy, against none.
  population: Women with node-positive breast cancer, like those treated in the German study.
  variable: Recurrence-free survival over five years.
  intercurrent_events: Treatment policy. Follow-up ends at censoring, whose reasons were not recorded.
  summary: Difference in restricted mean survival time.
