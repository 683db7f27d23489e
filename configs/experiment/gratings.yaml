# @package _global_
defaults:
  - override /data: gratings
  - override /model: gratings

name: gratings
data:
  validation_fraction: 0.0   # priors do what early stopping would, and a few trials would stop it at random
method:
  _target_: mtnet.fitting.gradient.gratings.fit_with_gratings
  phase_samples: 9           # at most, a trial, while fitting
  learning_rate: 0.08
  steps_per_epoch: 16
  front_end_every: 1
  averaging: 1.0
  patience: 8
trainer:
  max_epochs: 24
