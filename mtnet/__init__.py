"""Trainable V1-MT cascade models that find out what a visual motion neuron computes."""

import lazy_loader

from mtnet import _moved, errors  # noqa: F401

# The public names are in __init__.pyi. Each is imported on first use, so this does not wait for PyTorch.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
