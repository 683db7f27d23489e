# A free-form convolutional network. The values were chosen on validation data of two cat V1 cells.
_target_: mtnet.fitting.builders.network.network_cascade
window: 0.2              # seconds of the past that a rate depends on; at least 5 frames
time_courses: 4          # that the first layer's filters share
channels: 12             # in each of the two layers; raise it for a large and varied population
resolution: 48           # pixels are binned until a frame has about this many a side
core_sparsity: 3.0       # rates of the Laplace priors on the shared filters
readout_sparsity: 20.0   # and on each neuron's weights; raise both if it overfits
nonlinearity: softplus   # softplus, exponential or rectified
noise: poisson           # poisson, negative_binomial or squared_error
