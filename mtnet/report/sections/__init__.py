"""The parts of a neuron's page: its finding, measures, receptive field and fitted stages."""
