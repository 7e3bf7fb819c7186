# A long file, one row a visit: the DIA working group's antidepressant trial, which rbmi uses as its example.
# Get chapter15_example.sas7bdat from https://github.com/insightsengineering/rbmi, then:
#   dml-ect analyze configs/dia-visits.yaml --data path/to/chapter15_example.sas7bdat
format_version: 1
title: DIA antidepressant trial, with its placebo arm as external controls
data:
  path: chapter15_example.sas7bdat
  id: PATIENT
  visit: {column: VISIT, value: 7, earlier: [4, 5, 6]}
  outcome: CHANGE
  arm: THERAPY
  trial_value: DRUG
  covariates: [BASVAL]
  names: {outcome: change in HAMD-17, unit: points}
seed: 1
