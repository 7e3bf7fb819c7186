# The antidepressant trial of Gao, Zhang and Yang, analysed with the paper's parametric models.
# Get datHAMD.rda from real_data/ in https://github.com/Gaochenyin/SensDR, then:
#   dml-ect analyze configs/antidepressant.yaml --data path/to/datHAMD.rda
format_version: 1
title: Antidepressant trial, with its control arm as external controls
data:
  path: datHAMD.rda
  id: id
  outcome: y5
  arm: trt
  trial_value: 1
  covariates: [base, poolinv]
  names: {trial: the antidepressant, outcome: change in HAMD-17 at week 8, unit: points}
  categorical: [poolinv]
learners: linear
cross_fitting: {n_folds: 1, normalize_ipw: false}
seed: 1
estimand:
  treatment: The antidepressant, against control.
  population: Patients with depression like those in the treated arm.
  variable: Change in HAMD-17 from baseline to week 8; lower is better.
  intercurrent_events: "Dropout: hypothetical. Outcomes after it were not collected."
  summary: Difference in mean change.
