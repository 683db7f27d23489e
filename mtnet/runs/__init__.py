"""A whole run: its config, its folder and its steps."""
