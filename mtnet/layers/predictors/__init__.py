"""Stages that are there to predict as well as possible, and not to be read."""
