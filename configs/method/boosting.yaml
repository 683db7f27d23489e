_target_: mtnet.fitting.linear.method.fit_by_boosting
folds: 5      # of the cross-validation that stops it
step: 0.002   # SDs of the response for each SD of a filter's output
