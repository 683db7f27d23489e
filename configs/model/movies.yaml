_target_: mtnet.fitting.builders.movie_cascade
bank:
  directions: 8
  temporal_frequencies: 4
  resolution: 48     # pixels are binned until a frame has about this many a side
  sites: 120         # filter positions over all scales
  cycles_per_sd: 0.4
  path: factored     # or conv3d, which oblique and free_form need
  oblique: false
  free_form: false
rectification:
  cells: complex     # complex, simple or both
  exponent: 1.5
readout:
  window: 0.12       # seconds of lags, after the bank's own delay
  components: 1
  surround: true
  shrinkage: 10.0
  smoothness: 10.0
stages: [normalization, opponency, mixing]   # between rectification and readout, in order
nonlinearity: softplus   # softplus, exponential or rectified
noise: poisson           # poisson, negative_binomial or squared_error
