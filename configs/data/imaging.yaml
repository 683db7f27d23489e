# data.path is a table of orientation profiles.
critical_speeds: null   # a table of critical speeds across eccentricity
dot_radius: null        # degrees, or 0 for white noise; tables of dots and of critical speeds need it
simulation:
  _target_: mtnet.imaging.simulation.SimulatedCortex
  seed: 0
  stimulus: gratings    # or dots
  noise: 0.3            # SD, over that of the true profiles
  spatial_frequency: 2.8
  temporal_frequency: 8.0
