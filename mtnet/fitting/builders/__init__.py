"""Unfitted models, sized to a recording."""
