"""The ``mtnet`` command. A subcommand's module is imported only when it runs, so help is instant."""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from mtnet._version import __version__
from mtnet.errors import InputError, MtnetWarning

# name: (MODULE.FUNCTION in this package, which takes the remaining arguments; summary)
_COMMANDS = {
    "train": ("train.main", "fit a model; takes Hydra overrides such as experiment=natural_movies"),
    "predict": ("predict.main", "predict firing rates for a stimulus from a checkpoint"),
    "import": ("importing.main", "convert a lab's files to a recording"),
    "inspect": ("inspect.main", "describe a recording or a checkpoint"),
    "report": ("finished_runs.report", "draw a run's report again"),
    "reproduce": ("reproduce.main", "recompute a paper's results"),
    "intervals": ("finished_runs.intervals", "bootstrap intervals on a run's tuning and parameters"),
    "ablate": ("finished_runs.ablate", "refit a run without each stage and compare held-out likelihoods"),
    "compare": ("finished_runs.compare", "set runs side by side, neuron by neuron, with a paired test"),
    "synthesize": ("stimulus_design.synthesize", "make the movie that most excites a fitted neuron"),
    "design": ("stimulus_design.design", "choose the gratings and plaids that best tell two models apart"),
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run one subcommand and return the exit status."""
    arguments = list(sys.argv[1:] if argv is None else argv)
    command = _parser().parse_args(arguments[:1] or ["--help"]).command
    module, function = _COMMANDS[command][0].split(".")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A neuron's name may hold letters that the terminal's encoding lacks.
            stream.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            getattr(import_module(f"{__name__}.{module}"), function)(arguments[1:])
        except BrokenPipeError:
            # The reader, such as `head`, has what it wants; Python must not try to flush the rest.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except (InputError, OSError) as error:
            print(f"error: {error}", file=sys.stderr)
            return 1
        except KeyboardInterrupt as interrupt:
            print(f"Interrupted. {interrupt}".strip(), file=sys.stderr)
            return 130
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="mtnet",
        description="Find out what a visual motion neuron computes.",
        epilog="`mtnet COMMAND --help` gives a command's options.",
    )
    parser.add_argument("--version", action="version", version=f"mtnet {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, (_, summary) in _COMMANDS.items():
        commands.add_parser(name, help=summary)
    return parser


def _show_warning(message: Warning | str, category: type[Warning], *_: object, **__: object) -> None:
    label = "warning" if issubclass(category, MtnetWarning) else category.__name__
    print(f"{label}: {message}", file=sys.stderr)
