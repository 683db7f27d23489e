"""Formatting plain text for a terminal."""

from collections.abc import Iterable, Sequence
from typing import Any


class PrintedInNotebooks:
    """A mixin that makes a notebook show an object's ``str``, where it would show its ``repr``."""

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))


def printable(text: str) -> str:
    """Return text with its control characters escaped, so that users' data cannot control a terminal."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def join_names(names: Iterable[object], most: int = 12) -> str:
    """Join the first ``most`` names with commas: "a, b and 3 more"."""
    texts = [printable(str(name)) for name in names]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most} more" if len(texts) > most else "")


def pluralize(number: int, noun: str) -> str:
    """Format a number with its noun: "1 frame" or "2,000 frames"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def format_table(rows: Sequence[Sequence[str]], most: int = 50) -> list[str]:
    """Return the indented lines of a table: its header, which is the first row, and up to ``most`` more."""
    shown = [[printable(cell) for cell in row] for row in rows[: most + 1]]
    widths = [max(map(len, column)) for column in zip(*shown, strict=True)]
    lines = ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in shown]
    return lines + ([f"  and {len(rows) - len(shown)} more"] if len(rows) > len(shown) else [])
