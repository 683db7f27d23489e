"""Stages whose priors are learned from a population of neurons."""
