"""Scores, tuning indices, spectral receptive fields and stimulus synthesis."""

from mtnet.analysis.motion_streaks import critical_speed
from mtnet.analysis.scores import score
from mtnet.analysis.synthesis import synthesize

__all__ = ["critical_speed", "score", "synthesize"]
