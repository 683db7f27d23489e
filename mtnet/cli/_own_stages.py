"""``--import MODULE``, for every command that loads a checkpoint."""

import argparse
import sys
from importlib import import_module
from pathlib import Path

from mtnet._own_modules import NAMED


def add_import_option(parser: argparse.ArgumentParser) -> None:
    """Each module is imported as the arguments are parsed, and so before any checkpoint is opened."""
    parser.add_argument(
        "--import",
        dest="imports",
        action="append",
        type=_imported,
        metavar="MODULE",
        help="import this module first, for a model with stages of your own; repeat it for several",
    )


def _imported(name: str) -> str:
    # The mtnet command, unlike `python`, does not look in the working folder by itself.
    if (here := str(Path.cwd())) not in sys.path:
        sys.path.append(here)
    try:
        import_module(name)
    except Exception as error:
        raise argparse.ArgumentTypeError(
            f"cannot import {name!r} ({type(error).__name__}: {error}). Give a module's name without .py, "
            "from the working folder or PYTHONPATH."
        ) from error
    NAMED.add(name)
    return name
