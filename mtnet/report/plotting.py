"""Moved to ``mtnet.report.export``."""

from mtnet.report.export import plot_panel  # noqa: F401
