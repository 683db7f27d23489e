"""Fitting a cascade end to end under Lightning."""

from mtnet.fitting.gradient.method import fit_by_gradient

__all__ = ["fit_by_gradient"]
