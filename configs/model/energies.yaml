# The cascade on motion energies alone: no subunits, and one normalization and opponency for all neurons.
defaults:
  - movies
  - _self_

normalization: null
subunits: null
readout:
  window: 0.12
  components: auto     # one for each 100 spikes that the median neuron has for a tuning weight; 1 to 3
  unit_weights: auto   # a weight on each V1 unit, if the median neuron has 30 spikes for each
  own_circuit: false
