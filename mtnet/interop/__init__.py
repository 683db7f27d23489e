"""Other tools' filters, computed by our bank."""

from mtnet.interop.pymoten_projection import project_pymoten

__all__ = ["project_pymoten"]
