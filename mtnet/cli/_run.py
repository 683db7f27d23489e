"""The arguments of every command that opens a finished run."""

import argparse
from pathlib import Path

from mtnet.cli._arguments import add_import_option
from mtnet.cli._device import add_device_option
from mtnet.cli._import_parser import CarefulParser


def run_parser(command: str, description: str) -> argparse.ArgumentParser:
    """A parser with ``run``, ``data`` and ``device``, which are the arguments of ``reopen``."""
    parser = CarefulParser(prog=f"mtnet {command}", description=description)
    parser.add_argument("run", type=Path, metavar="RUN", help="the folder that training printed")
    parser.add_argument(
        "--data",
        type=Path,
        action="append",
        metavar="FILE",
        help="the run's recording, if it has moved or came from a notebook; repeat it for several",
    )
    add_device_option(parser)
    add_import_option(parser)
    return parser
