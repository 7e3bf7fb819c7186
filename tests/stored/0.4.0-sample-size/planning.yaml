format_version: 1
title: A stored sample size
data: {path: ../0.4.0-published/data.csv, filter: {arm: control}, outcome: change}
planning: {effect: -3, dropout: 0.25, bias: 0.5, trial: {baseline_score: {mean: 24, sd: 4}, age: {mean: 42}}}
learners: linear
seed: 1
