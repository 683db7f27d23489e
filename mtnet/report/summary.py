"""Moved to ``mtnet.report.table``."""

from mtnet.report.table import Entry as Cell  # noqa: F401
