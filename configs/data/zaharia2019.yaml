simulation:
  _target_: mtnet.simulation.zaharia2019.simulate_recording
  neurons: 4                # from component to pattern
  separability: velocity    # or frequency
  protocol: planar_plaids   # or single_gratings
  repeats: 10
  seed: 0
