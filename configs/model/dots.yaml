_target_: mtnet.fitting.builders.dots.dot_cascade
bank:
  directions: 12            # raise it for very sharply tuned cells
  temporal_frequency: 5.0   # Hz; lowered where the dots are too large for the slowest speed's filters
  cycles_per_sd: 0.2        # the spatial envelope's SD, in wavelengths
rectification:
  cells: complex
  exponent: 1.5
readout:
  surround: false
  shrinkage: 3.0      # precisions of the priors on the weights' size and roughness;
  smoothness: 100.0   # raise them for few trials
  # Normalization and opponency of each neuron's own. Off, since on simulated neurons it ranks their opponency
  # rightly but often finds an untuned normalization that is not there.
  own_circuit: false
stages: [normalization, opponency]   # between rectification and readout, in order
nonlinearity: softplus     # softplus, exponential or rectified
noise: negative_binomial   # or poisson
