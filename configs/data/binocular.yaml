simulation:
  _target_: mtnet.simulation.binocular.simulate_recording
  seed: 0
  neurons: 4
  stimulus: gratings   # gratings, dots or movie
  repeats: 10          # of each training condition; for a movie, its length in units of 2,000 frames
