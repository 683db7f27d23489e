"""Moved to ``mtnet.analysis.scores.quality``."""

from mtnet.analysis.scores.quality import POOR, UNJUDGED, USABLE, doubts_about, verdict_of  # noqa: F401
