simulation:
  _target_: mtnet.simulation.dots.simulate_recording
  seed: 0
  neurons: 6
  peak: 60.0    # spikes/s above the baseline, for the best direction and speed
  repeats: 12
