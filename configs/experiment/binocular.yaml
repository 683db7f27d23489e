# @package _global_
defaults:
  - override /data: binocular
  - override /model: binocular
  - override /method: binocular

name: binocular
data:
  validation_fraction: 0   # tables are fitted under priors, on every trial; movies set a tenth aside themselves
