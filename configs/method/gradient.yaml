_target_: mtnet.fitting.gradient.method.fit_by_gradient
learning_rate: 0.03     # of Adam, at its peak; it falls along a cosine
steps_per_epoch: null   # chosen from the amount of data and the size of the model
batch_values: 2097152   # the most V1 responses in a batch, which bounds memory and a step's cost
least_batch_values: 0   # a batch of fewer grows, up to threefold, if trainer.max_epochs is null
total_steps: 900        # about how many the fit takes, if trainer.max_epochs is null; null is 400-800, by the data
clip_frames: 96         # consecutive frames in one training example
averaging: 1.0          # epochs; what is validated and saved is this running mean of the weights
patience: 6             # epochs without a better validation loss before stopping
front_end_every: 1      # N: the front end learns for the first 1/N of the fit; null is 3 for a large one, else 1
cache_gib: 1.0          # the most memory for its output once it is frozen; the rest is computed again
dropout: null           # the share of subunits' responses left out of each step; null is 0.2 over 8 kinds, else 0
velocity_prior: true    # on movies: end by solving for each neuron's tuning under a prior made for motion
num_workers: 0          # processes that read frames while the front end learns; the result does not depend on it
start_method: null      # of the workers: fork, spawn or forkserver
