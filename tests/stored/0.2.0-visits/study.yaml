format_version: 1
designs: [visits]
n_obs: [300]
learners: {linear: {learners: linear, cross_fitting: {n_folds: 1}}}
estimators: [primary, copy_reference]
n_replicates: 2
