# @package _global_
defaults:
  - override /data: joint
  - override /model: joint

name: joint
method:
  _target_: mtnet.fitting.gradient.gratings.fit_with_gratings
  phase_samples: 9   # at most, a trial, while fitting
  learning_rate: 0.06
  front_end_every: null
trainer:
  max_epochs: null   # as many as natural_movies takes
