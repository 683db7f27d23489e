_target_: mtnet.fitting.builders.dots.dot_cascade
bank:
  directions: 12
  temporal_frequency: 5.0   # Hz; lowered where the dots are too large for the slowest speed's filters
  cycles_per_sd: 0.2
rectification:
  cells: complex
  exponent: 1.5
readout:
  surround: false
  shrinkage: 3.0
  smoothness: 100.0
  own_circuit: false   # normalization and opponency of each neuron's own
stages: [normalization, opponency]   # between rectification and readout, in order
nonlinearity: softplus     # softplus, exponential or rectified
noise: negative_binomial   # or poisson
