_target_: mtnet.fitting.trials.method.fit_trials
starts: 4          # fitted as one batch; the best is kept
tolerance: 0.001   # nats
