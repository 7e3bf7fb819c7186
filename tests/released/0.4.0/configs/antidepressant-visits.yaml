# The antidepressant trial with all five visits, and unpenalised models for each arm and visit.
# Get datHAMD.rda from real_data/ in https://github.com/Gaochenyin/SensDR, then:
#   dml-ect analyze configs/antidepressant-visits.yaml --data path/to/datHAMD.rda
format_version: 1
title: Antidepressant trial, using every visit
data:
  path: datHAMD.rda
  id: id
  outcome: y5
  earlier: [y1, y2, y3, y4]
  arm: trt
  trial_value: 1
  covariates: [base]
  names: {trial: the antidepressant, outcome: change in HAMD-17 at week 8, unit: points}
learners: linear
cross_fitting: {n_folds: 1, normalize_ipw: false}
seed: 1
estimand:
  treatment: The antidepressant, against control.
  population: Patients with depression like those in the treated arm.
  variable: Change in HAMD-17 from baseline to week 8; lower is better.
  intercurrent_events: Dropout, which may depend on the visits so far. Outcomes after it were not collected.
  summary: Difference in mean change.
