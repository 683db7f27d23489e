"""The figures of a neuron's page."""
