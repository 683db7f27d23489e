"""``experiment=binocular``: a circuit of its own for each neuron that saw different things in its two eyes."""
