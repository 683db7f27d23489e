"""Spike times and counts."""
