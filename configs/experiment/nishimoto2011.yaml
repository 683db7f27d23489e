# @package _global_
defaults:
  - override /model: nishimoto2011
  - override /method: boosting

name: nishimoto2011
sweep_summary: mtnet.papers.nishimoto2011.switches.compare_switches

data:
  validation_fraction: 0   # boosting and ridge make their own folds

trainer:
  max_epochs: 300   # passes over the features; the folds stop long before
