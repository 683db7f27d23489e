simulation:
  _target_: mtnet.simulation.gratings.simulate_recording
  seed: 0
  neurons: 6
  rate: 25.0   # the neurons' mean on movies, spikes/s
  repeats: 4   # of each training condition of gratings
  train_frames: 6000
