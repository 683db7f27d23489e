"""Moved to ``mtnet.report.population``."""

from mtnet.report.population import median_interval  # noqa: F401
