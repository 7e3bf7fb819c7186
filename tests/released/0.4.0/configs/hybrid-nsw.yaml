# A hybrid trial whose external controls overlap poorly, so that they get little weight.
# Get nsw_dw.dta and the PSID-1 controls from https://github.com/xuyiqing/lalonde, then:
#   dml-ect analyze configs/hybrid-nsw.yaml --data path/to/folder
format_version: 1
title: National Supported Work trainees, against their own controls and the PSID's
data:
  path: nsw_dw.dta
  arm: treat
  trial_value: 1
  concurrent_value: 0
  controls: psid1_controls.csv
  outcome: re78
  covariates: [age, education, black, hispanic, married, nodegree, re74, re75]
  names: {trial: job training, outcome: earnings in 1978, unit: dollars}
subgroups: [age, married, nodegree]
borrowing: {max_error: 0.05}
seed: 1
