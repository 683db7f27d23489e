# @package _global_
defaults:
  - override /data: imaging
  - override /model: rasch2013
  - override /method: profiles

name: rasch2013
pipeline: mtnet.runs.imaging_pipeline.fit_population
