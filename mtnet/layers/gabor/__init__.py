"""The bank of Gabor filters: its parameters, its two paths, and its responses to gratings and dots."""
