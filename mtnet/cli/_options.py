"""The options for reading tables, movies and times, which ``mtnet import`` and ``mtnet predict`` share."""

import argparse
from dataclasses import fields
from typing import Any, TypeVar

from mtnet.cli._arguments import KeyValueAction
from mtnet.importers.options import MovieOptions, StimulusOptions, TableOptions, TimingOptions

TIME_UNITS = ("s", "ms", "us", "samples")
_Options = TypeVar("_Options")


def add_table_options(parser: argparse.ArgumentParser) -> None:
    """Add the fields of ``TableOptions``."""
    add = parser.add_argument_group("tables").add_argument
    pairs: dict[str, Any] = {"nargs": "+", "action": KeyValueAction}
    add("--column", metavar="FIELD=HEADER", help="map a header, as in direction=heading", **pairs)
    add("--set", metavar="FIELD=VALUE", help="a field with no column, as in duration=0.5", **pairs)
    add("--unit", metavar="FIELD=UNIT", help="as in contrast=percent duration=ms, or a factor", **pairs)
    add(
        "--code",
        metavar="FIELD:VALUE=MEANING",
        help="as in direction:-1=blank; or skip, real, uncorrelated, left, right, or a number",
        **pairs,
    )
    add("--ignore", nargs="+", metavar="HEADER", help="columns to leave out")
    add(
        "--zero-direction", choices=["right", "up", "left", "down"], help="where 0 deg moves (default: right)"
    )
    add("--clockwise", action="store_true", help="directions grow clockwise")
    add("--anticlockwise", action="store_true", help="they do not; needed only where the import asks")
    add("--sheet", metavar="NAME", help="the worksheet of an xlsx file")
    add("--encoding", metavar="NAME", help="of text that is not Unicode (default: cp1252)")
    add(
        "--decimal",
        choices=[".", ","],
        metavar="MARK",
        help="the decimal mark, where the file leaves it open",
    )


def add_movie_options(parser: argparse.ArgumentParser) -> None:
    """Add the fields of ``MovieOptions``."""
    add = parser.add_argument_group("movies (applied in this order)").add_argument
    add(
        "--axes", metavar="LETTERS", help="as in tyx or yxct: t time, y row, x column, c colour, e eye, r run"
    )
    add("--flip", choices=["x", "y", "xy"], help="mirror the frames; y if row 0 is the bottom")
    add(
        "--crop", type=int, nargs=4, metavar=("TOP", "LEFT", "HEIGHT", "WIDTH"), help="pixels, counted from 0"
    )
    add(
        "--value-range",
        type=float,
        nargs=2,
        metavar=("BLACK", "WHITE"),
        help="default: 0 255 for uint8, 0 1 for floats",
    )
    add("--gamma", type=float, help="the display's exponent, such as 2.2 (default: values are linear)")
    add("--resize", type=int, nargs=2, metavar=("HEIGHT", "WIDTH"), help="antialiased; keeps the shape")
    add("--pixels-per-degree", type=float, metavar="N", help="of the source, before --resize")


def add_timing_options(parser: argparse.ArgumentParser, has_spikes: bool) -> None:
    """Add the fields of ``TimingOptions``; those for counting spikes only with ``has_spikes``."""
    add = parser.add_argument_group("timing").add_argument
    add("--frame-rate", type=float, metavar="HZ", help="default: from the frame times, or the file")
    add("--frame-times", metavar="FILE", help="when each frame appeared; NaN if it never did")
    add("--time-unit", choices=TIME_UNITS, help="of the times given (default: s)")
    add(
        "--sample-rate",
        type=float,
        metavar="HZ",
        help="of the recording, or of each imaging plane; for times in samples",
    )
    if has_spikes:
        add("--start", nargs="+", metavar="TIME", help="of each showing or trial: numbers, or one file")
        add_latency(parser)


def add_unrecorded(parser: argparse.ArgumentParser) -> None:
    """Add --unrecorded, the stretches in which a missing spike says nothing."""
    parser.add_argument(
        "--unrecorded",
        type=float,
        nargs="+",
        metavar="START STOP",
        help="seconds between which spikes were not recorded or not sorted",
    )


def add_latency(parser: argparse.ArgumentParser) -> None:
    """Add --latency, by which each trial's counting window is delayed."""
    parser.add_argument(
        "--latency", type=float, metavar="SECONDS", help="delays each trial's count (default: 0)"
    )


def stimulus_options(arguments: argparse.Namespace) -> StimulusOptions:
    """The options for tables, movies and timing that were given."""
    return StimulusOptions(
        options_from_arguments(TableOptions, arguments),
        options_from_arguments(MovieOptions, arguments),
        options_from_arguments(TimingOptions, arguments),
    )


def given_options(arguments: argparse.Namespace, *handled: str) -> dict[str, Any]:
    """Return the options that were given, except the output's and those ``handled`` by the command itself."""
    return {
        name: value
        for name, value in vars(arguments).items()
        if value is not None and value is not False and name not in ("out", "overwrite", *handled)
    }


def options_from_arguments(kind: type[_Options], arguments: argparse.Namespace) -> _Options:
    """The dataclass ``kind``, filled from the arguments of the same names that were given."""
    names = [field.name for field in fields(kind)]  # type: ignore[arg-type]
    return kind(**{name: value for name in names if (value := getattr(arguments, name, None)) is not None})
