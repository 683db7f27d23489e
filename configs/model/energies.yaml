# The cascade on motion energies alone: no subunits, and one normalization and opponency for all neurons.
defaults:
  - movies
  - _self_

normalization: null
subunits: null
readout:
  window: 0.12
  components: auto     # 1, or up to 3 if the median neuron's spikes are plentiful
  unit_weights: auto   # likewise
  own_circuit: false
