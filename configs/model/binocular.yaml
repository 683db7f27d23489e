defaults:
  - energies@movie
  - _self_

_target_: mtnet.fitting.builders.binocular.binocular_cascade
circuit: auto   # motion (opponency and mixing), disparity (disparity energy), or auto
movie:          # if the recording holds a movie, its model, with the keys of model=energies
  bank:
    temporal_frequencies: 3
    sites: 60
  readout:
    eyes: 2
