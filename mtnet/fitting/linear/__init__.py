"""Fitting a linear readout to a fixed front end."""
