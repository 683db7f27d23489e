_target_: mtnet.fitting.builders.gratings.grating_cascade
bank:
  directions: 12
  scales: 6                 # at most; they span the spatial frequencies shown
  temporal_frequencies: 3   # at most; likewise
  cycles_per_sd: 0.4        # the spatial envelope's SD, in wavelengths
  stiffness: 5.0            # how firmly a scale's filters are kept alike over orientations
  phase_samples: 243        # at most, a trial; a plaid takes 27
  unknown_field: true       # rates for a movie are a mean over likely places and latencies
rectification:
  cells: complex            # complex, simple or both
  exponent: 1.2
readout:
  surround: true            # with full-field stimuli, a tuned divisive input
  shrinkage: 1.0            # the precision of a Gaussian prior on the weights' size
  smoothness: 3.0           # and of one on their roughness
  sparsity: 3.0             # the rate of a Laplace prior on them
  # Normalization and opponency of each neuron's own. Off, since gratings and plaids hardly constrain them.
  own_circuit: false
# A prior learned from all the neurons. If their tuning is mostly a product of direction and frequency tuning,
# a neuron with few spikes is fitted as a product, while one with many can depart from it.
shared_prior: true
stages: [normalization, opponency, mixing]   # between rectification and readout, in order
nonlinearity: softplus      # softplus, exponential or rectified
noise: negative_binomial    # or poisson
