# @package _global_
name: network
method:
  learning_rate: 0.1
  front_end_every: 1
