_target_: mtnet.fitting.builders.movies.movie_cascade
bank:
  directions: 12
  temporal_frequencies: 4
  resolution: 48     # pixels are binned until a frame has about this many a side
  sites: 220         # filter positions over all scales, which set the cost; for finer detail, raise both
  cycles_per_sd: 0.4   # of a filter's carrier, in one SD of its envelope
  free_time: true    # let time courses depart from the Gabor form
  stiffness: 1.0     # of the prior that keeps a scale's filters alike over orientations
  path: factored     # or conv3d, which is far slower, and which the next two need
  oblique: false     # turn each envelope with its filter's direction
  free_form: false   # learn every kernel element; such filters have no closed form for dots
rectification:
  cells: complex     # or simple or both, which cost four and five times as much
  exponent: 1.5
normalization:       # starting values
  tuned: 0.03
  untuned: 0.05
  local: 0.9
  semisaturation: 0.07
  radius: 0.07       # as a share of the frame's longer side
subunits:            # null leaves them out
  kinds: auto        # of simple cell, and of subunit; auto is 16 for bars, and otherwise 8
  window: 0.12       # seconds that a simple cell's time course lasts, after the bank's; longer for slow cells
  optional: true     # kept only by the neurons whose validation data they help to predict
readout:
  window: 0.15       # seconds of lags, after the bank's own delay
  components: 1      # where-what-when products a neuron; auto gives one for each 100 spikes a weight, up to 3
  unit_weights: false   # a weight on every single unit; auto adds them from 30 spikes a unit
  own_circuit: true  # normalization and opponency for each neuron; auto, where validation data favour it
  surround: true     # a second sum, which divides the response
  shrinkage: 20.0    # the precision (inverse variance) of the prior on the weights' size
  smoothness: 20.0   # and of that on their differences between neighbouring filters
  sparsity: 0.0      # the rate of a Laplace prior on them
stages: [normalization, opponency, mixing]   # between rectification and readout, in order
nonlinearity: softplus   # softplus, exponential or rectified
noise: poisson           # poisson, negative_binomial or squared_error
