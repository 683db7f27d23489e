"""Fit a model: ``python train.py experiment=natural_movies``. The same as ``mtnet train``."""

import sys

from mtnet.cli import main

if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]]))
