"""The arguments of every command that opens a finished run."""

import argparse
from pathlib import Path

from mtnet.cli._own_stages import add_import_option


def run_parser(command: str, description: str) -> argparse.ArgumentParser:
    """A parser with ``run`` and ``data``, which are the arguments of ``reopen``."""
    parser = argparse.ArgumentParser(prog=f"mtnet {command}", description=description)
    parser.add_argument("run", type=Path, metavar="RUN", help="the folder that training printed")
    parser.add_argument(
        "--data",
        type=Path,
        action="append",
        metavar="FILE",
        help="the run's recording, if it has moved or came from a notebook; repeat it for several",
    )
    add_import_option(parser)
    return parser
