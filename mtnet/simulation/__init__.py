"""Simulated experiments: model neurons, their stimuli and their spikes."""
