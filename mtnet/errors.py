"""Errors and warnings meant for the user. The command line prints them without a traceback."""

import math
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from numbers import Integral
from typing import Any


class InputError(ValueError):
    """Something the user gave cannot be used. The message names the file, the field and the fix."""


class MissingFileError(InputError, FileNotFoundError):
    """A named file does not exist."""


class MtnetWarning(UserWarning):
    """The work goes on, but the user should know something about its result."""


@contextmanager
def prefix_errors(prefix: object) -> Iterator[None]:
    """Put ``prefix``, such as a file's name, before the message of any ``InputError`` from the block."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{prefix}: {error}") from error


def warn(message: str, stacklevel: int = 2) -> None:
    """Give an ``MtnetWarning``, by default attributed to the caller of the function that warns."""
    warnings.warn(message, MtnetWarning, stacklevel=stacklevel + 1)


@contextmanager
def warnings_ignored() -> Iterator[None]:
    """Ignore every ``MtnetWarning`` from the block."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MtnetWarning)
        yield


def require_choice(field: str, value: object, choices: Collection[str]) -> None:
    """Refuse a value that is not one of ``choices``."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{field} must be one of {', '.join(choices)}; got {value!r}.")


def require_positive(field: str, value: Any, unit: str = "") -> float:
    """Return ``value`` as a float, refusing anything but a finite number above zero."""
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not (math.isfinite(number) and number > 0):
        raise InputError(f"{field} must be a positive number{f' in {unit}' if unit else ''}; got {value!r}.")
    return number


def require_count(field: str, value: object, least: int = 1) -> None:
    """Refuse anything but a whole number from ``least`` up."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{field} must be a whole number, {least} or more; got {value!r}.")
