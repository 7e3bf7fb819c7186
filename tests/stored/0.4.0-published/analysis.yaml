format_version: 1
title: A stored comparison with a published study
data:
  path: data.csv
  filter: {arm: trial}
  outcome: change
  published:
    name: The published cohort
    n: 250
    baseline: {baseline_score: {mean: 22.5, sd: 4}, age: {median: 44}, female: {mean: 0.6}}
    outcome: {mean: -6, sd: 6}
learners: linear
cross_fitting: {n_folds: 1, normalize_ipw: false}
sensitivity: {n_points: 3}
seed: 1
