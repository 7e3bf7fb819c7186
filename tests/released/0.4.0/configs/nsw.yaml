# The trial and its controls in separate files, with poor overlap. A randomised comparison gave 1,794 dollars.
# Get nsw_dw.dta and the PSID-1 controls from https://github.com/xuyiqing/lalonde, then:
#   dml-ect analyze configs/nsw.yaml --data path/to/folder
format_version: 1
title: National Supported Work trainees against PSID controls
data:
  path: nsw_dw.dta
  filter: {treat: 1}
  controls: psid1_controls.csv
  outcome: re78
  covariates: [age, education, black, hispanic, married, nodegree, re74, re75]
  names: {trial: job training, outcome: earnings in 1978, unit: dollars}
seed: 1
estimand:
  treatment: The National Supported Work programme, against none.
  population: Men like those who entered the programme.
  variable: Earnings in 1978, in dollars.
  intercurrent_events: None are recorded.
  summary: Difference in mean earnings.
