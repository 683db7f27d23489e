"""Ways to fit a cascade to a recording, and simulated experiments to try them on."""
