simulation:
  _target_: mtnet.fitting.simulation.natural_movies.simulate_recording
  seed: 0
