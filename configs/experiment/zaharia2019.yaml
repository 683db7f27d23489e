# @package _global_
defaults:
  - override /data: zaharia2019
  - override /model: zaharia2019
  - override /method: trials

name: zaharia2019
data:
  validation_fraction: 0.0   # the fit runs to convergence, so it needs no data to stop it
