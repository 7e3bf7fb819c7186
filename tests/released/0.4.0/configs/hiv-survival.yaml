# ACTG 175: time to a fall in CD4 count, AIDS or death, among patients new to antiretroviral therapy who do not inject
# drugs. Export ACTG175 from the R package speff2trial as actg175.csv, then:
#   dml-ect analyze configs/hiv-survival.yaml --data path/to/actg175.csv
format_version: 1
title: ACTG 175, zidovudine with didanosine against zidovudine alone
data:
  path: actg175.csv
  id: pidnum
  filter: {drugs: 0, strat: 1}
  outcome: days
  event: cens  # despite its name, 1 is an event
  horizon: 726  # 24 months of 30.25 days
  time_unit: days
  arm: arms
  trial_value: 1
  control_value: 0
  covariates: [age, symptom]
seed: 1
