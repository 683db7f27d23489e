"""The argument parser, and the options and checks that several commands share."""

import argparse
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

from tqdm import tqdm

from mtnet._files import refuse_overwrite
from mtnet._own_modules import USER_MODULES
from mtnet.errors import InputError, warn

if TYPE_CHECKING:
    import torch


class CommandParser(argparse.ArgumentParser):
    """A parser that drops no repeated option silently: a list grows, and a replaced value gives a warning."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self.register("action", None, _StoreAction)

    def error(self, message: str) -> NoReturn:
        """Say what is wrong without the usage, which fills a screen."""
        self.exit(2, f"{self.prog}: error: {message}\n`{self.prog} --help` lists the options.\n")


class _StoreAction(argparse.Action):
    # The parse in which the option was last seen. Until then, the namespace holds only its default.
    _seen_in: argparse.Namespace | None = None

    def __call__(self, parser: Any, namespace: Any, values: Any, option: str | None = None) -> None:
        earlier = getattr(namespace, self.dest) if self._seen_in is namespace else None
        self._seen_in = namespace
        if self.nargs == "+":
            values = [*(earlier or ()), *values]
        else:
            _warn_if_replaced(option, earlier, values)
        setattr(namespace, self.dest, values)


class KeyValueAction(argparse.Action):
    """Collects FIELD=VALUE pairs, from one use of the option or several, in a dict."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option: str | None = None) -> None:
        pairs = dict(getattr(namespace, self.dest) or {})
        for text in values:
            name, equals, value = text.partition("=")
            if not (name and equals and value):
                parser.error(f"{option} takes {self.metavar}; got {text!r}")
            _warn_if_replaced(f"{option} {name}", pairs.get(name), value)
            pairs[name] = value
        setattr(namespace, self.dest, pairs)


def _warn_if_replaced(option: str | None, earlier: object, later: object) -> None:
    if earlier is not None and earlier != later:
        warn(f"{option} is given twice; {later} replaces {earlier}.")


def add_output(parser: argparse.ArgumentParser, metavar: str, summary: str) -> None:
    """Add a required ``--out``, and ``--overwrite``."""
    parser.add_argument("--out", type=Path, required=True, metavar=metavar, help=summary)
    parser.add_argument("--overwrite", action="store_true", help="replace the output file if it exists")


def require_safe_output(out: Path, overwrite: bool, *sources: object) -> None:
    """Refuse an output that is a folder or one of the inputs, or that exists and may not be replaced."""
    out = out.expanduser()
    if out.is_dir():
        raise InputError(f"{out} is a folder; --out takes the name of a file.")
    for source in filter(None, sources):
        # An input may be FILE:VARIABLE.
        for file in (Path(str(source)).expanduser(), Path(str(source).rpartition(":")[0]).expanduser()):
            if out.exists() and file.is_file() and out.samefile(file):
                raise InputError(f"{out} is an input of this command. Choose another name for the output.")
    refuse_overwrite(out, overwrite)


def add_model_options(parser: argparse.ArgumentParser) -> None:
    """Add ``--device`` and ``--import``, for a command that computes with a fitted model."""
    parser.add_argument(
        "--device", default="auto", help="cpu, cuda or cuda:N; default: a usable GPU if there is one"
    )
    add_import_option(parser)


def add_import_option(parser: argparse.ArgumentParser) -> None:
    """Add ``--import``. Its modules are imported during parsing, and so before any checkpoint is opened."""
    parser.add_argument(
        "--import",
        dest="imports",
        action="append",
        type=_import_users_module,
        metavar="MODULE",
        help="import this module first, for a model with stages of your own; repeat it for several",
    )


def _import_users_module(name: str) -> str:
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
    USER_MODULES.add(name)
    return name


@contextmanager
def computing_on(name: str) -> Iterator["torch.device"]:
    """Print and yield the ``--device``, with TF32 off and the threads limited to the allotted cores."""
    from mtnet.fitting.hardware.threads import thread_policy
    from mtnet.models.devices import choose_device, device_name, full_float32

    device = choose_device(name)
    print(f"Computing on {device_name(device)}, in float32.", flush=True)
    with thread_policy(), full_float32():
        yield device


def progress_bar(total: int, label: str, unit: str) -> tqdm:
    """A bar that vanishes when done. In a log file it appears late and is redrawn seldom."""
    timing = {} if sys.stderr.isatty() else {"delay": 2.0, "mininterval": 5.0}
    return tqdm(total=total, desc=label, unit=unit, leave=False, disable=not total, **timing)
