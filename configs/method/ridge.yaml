_target_: mtnet.fitting.linear.method.fit_by_ridge
folds: 5          # of the cross-validation that chooses the penalty
penalties: null   # to choose from; 19 from 0.001 to 1000 if null
