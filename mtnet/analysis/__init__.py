"""Scores, tuning indices, spectral receptive fields and stimulus synthesis."""

from mtnet.analysis.scores import score

__all__ = ["score"]
