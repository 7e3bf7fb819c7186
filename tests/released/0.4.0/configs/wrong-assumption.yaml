# What assuming the wrong gamma costs, with two levels of overlap.
format_version: 1
designs:
  usual overlap: jump-to-reference
  poor overlap: {design: jump-to-reference, options: {separation: 2.5, dropout: 0.4}}
true_gammas: [0.3]
assumed_gammas: [true, 0]
learners: linear
covariates: right
estimators: [j2r, tilting]
n_replicates: 100
seed: 1
