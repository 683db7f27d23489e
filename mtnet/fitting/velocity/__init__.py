"""The last step of a fit to movies: each neuron's tuning, solved again under a prior made for motion."""
