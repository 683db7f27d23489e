# @package _global_
defaults:
  - override /data: rust2006
  - override /model: rust2006
  - override /method: trials

name: rust2006
data:
  validation_fraction: 0.0   # the fit runs to convergence, so it needs no data to stop it
