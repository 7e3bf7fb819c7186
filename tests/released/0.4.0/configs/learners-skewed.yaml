# A skewed outcome, modelled and tilted on the log scale. The effect stays in the outcome's units.
format_version: 1
title: Costs, tilted on the log scale
data:
  path: simulated.csv
  outcome: cost
  arm: arm
  covariates: [baseline_score, age, female, prior_episodes]
learners:
  tilt_scale: log  # or a Box-Cox transform: {power: 0.5, shift: 0}
cross_fitting: {n_rep: 3}
seed: 1
