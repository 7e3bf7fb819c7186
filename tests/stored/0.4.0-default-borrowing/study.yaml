format_version: 1
designs: [hybrid]
n_obs: [300]
learners: {linear: {learners: linear, cross_fitting: {n_folds: 1}}}
estimators: [primary, j2r]
n_replicates: 2
