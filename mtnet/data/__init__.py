"""Recordings: their file format, importers and batching."""
