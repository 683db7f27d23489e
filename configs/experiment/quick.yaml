# @package _global_
# natural_movies on motion energies alone, with a smaller bank that starts nearer to where MT fits end.
defaults:
  - natural_movies
  - _self_

name: quick
model:
  bank:
    directions: 8
    temporal_frequencies: 3
    sites: 200
    cycles_per_sd: 0.4
  normalization:
    untuned: 0.05
    local: 0.9
    semisaturation: 0.07
  subunits: null
  readout:
    window: 0.12
    own_circuit: false
method:
  batch_values: 1000000
  least_batch_values: 0
