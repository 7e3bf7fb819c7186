# Competing events: recurrence, and death before it, in Rotterdam's node-positive patients with and without hormones.
# docs/validation.md says how rotterdam_competing.csv is made from the R package survival. Then:
#   dml-ect analyze configs/rotterdam-competing.yaml --data path/to/rotterdam_competing.csv
format_version: 1
title: Hormone therapy and recurrence in node-positive breast cancer
data:
  path: rotterdam_competing.csv
  id: pid
  outcome: time
  recode: {status: {0: censored, 1: recurrence, 2: death first}}
  event: status
  event_value: recurrence
  competing_values: [death first]
  horizon: 1826
  time_unit: days
  arm: hormon
  covariates: [age, meno, size, grade, nodes, pgr, er]
  names: {trial: hormone therapy, control: no hormones, outcome: time to recurrence}
seed: 1
estimand:
  treatment: Hormone therapy, against none.
  population: Women with node-positive breast cancer, like those who had hormones.
  variable: Time lost to recurrence over five years.
  intercurrent_events: While alive. Death before a recurrence is a competing event.
  summary: Difference in restricted mean time lost.
