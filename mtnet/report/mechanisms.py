"""Moved to ``mtnet.report.sections.mechanisms``."""

from mtnet.report.sections.mechanisms import unit_of_quantity  # noqa: F401
