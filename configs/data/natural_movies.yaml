simulation:
  _target_: mtnet.simulation.natural_movies.simulate_recording
  seed: 0
  neurons: 12
  mechanism: simoncelli_heeger   # or reichardt
  rate: 25.0                     # the neurons' mean, spikes/s
  movie: motion_enhanced         # or drifting_noise
  source: null                   # a folder of your images, or a video; bundled photographs if null
  train_frames: 24000
  test_frames: 2000
  repeats: 10                    # of the test movie
  height: 96
  width: 96
  frame_rate: 83.0
  pixels_per_degree: 6.4
