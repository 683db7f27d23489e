"""What can be believed: chance, drift between repeats, overlap with training data, and mechanisms."""
