"""``experiment=binocular``: each neuron gets its own circuit for combining the two eyes."""
