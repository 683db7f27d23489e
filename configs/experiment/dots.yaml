# @package _global_
defaults:
  - override /data: dots
  - override /model: dots

name: dots
method:
  learning_rate: 0.15
  steps_per_epoch: 2   # noise from small batches would blur the tuning to slow speeds;
                       # for thousands of conditions, raise it and lower trainer.max_epochs
  averaging: 4.0
  patience: 40
trainer:
  max_epochs: 120
