"""Moved to ``_arguments``."""

from mtnet.cli._arguments import add_import_option

__all__ = ["add_import_option"]
