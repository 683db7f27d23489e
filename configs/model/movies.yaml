_target_: mtnet.fitting.builders.movies.movie_cascade
bank:
  directions: 12
  temporal_frequencies: 4
  resolution: 48     # pixels are binned until a frame has about this many a side
  sites: 220         # filter positions over all scales
  cycles_per_sd: 0.3
  free_time: true    # let time courses depart from the Gabor form
  stiffness: 1.0
  path: factored     # or conv3d, which oblique and free_form need
  oblique: false
  free_form: false
rectification:
  cells: complex     # complex, simple or both
  exponent: 1.5
readout:
  window: 0.12       # seconds of lags, after the bank's own delay
  components: auto   # where-what-when products a neuron: 1, or up to 3 if spikes are plentiful
  unit_weights: auto # a weight on every single unit, if spikes are plentiful
  surround: true
  shrinkage: 20.0
  smoothness: 20.0
  sparsity: 0.0
stages: [normalization, opponency, mixing]   # between rectification and readout, in order
nonlinearity: softplus   # softplus, exponential or rectified
noise: poisson           # poisson, negative_binomial or squared_error
