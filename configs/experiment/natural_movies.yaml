# @package _global_
name: natural_movies
method:
  learning_rate: 0.06
  total_steps: null
  front_end_every: null
  least_batch_values: 400000
trainer:
  max_epochs: null   # as many as make about method.total_steps
