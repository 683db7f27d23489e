simulation:
  _target_: mtnet.simulation.rust2006.simulate_recording
  neurons: 5     # from component to pattern
  trials: 3000   # hyperplaids of 160 ms
  repeats: 20    # of the plaid matrix, for testing
  seed: 0
