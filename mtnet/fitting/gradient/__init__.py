"""Fitting a cascade end to end under Lightning."""
