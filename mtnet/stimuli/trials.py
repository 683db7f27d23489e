"""What gratings and dots have in common: a table with one row a trial."""

from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from mtnet.errors import InputError

EYES = ("both", "left", "right")


class Trials:
    """A stimulus given by parameters. Each name in ``FIELDS`` is an array with one row a trial."""

    FIELDS: ClassVar[tuple[str, ...]]
    direction: np.ndarray
    contrast: np.ndarray
    duration: np.ndarray
    eye: np.ndarray

    def _set_columns(self, arguments: Sequence[ArrayLike], axes: tuple[str, ...]) -> None:
        """Check the constructor's arguments, in the order of ``FIELDS``, and store them broadcast."""
        columns = {
            name: _as_eyes(values) if name == "eye" else as_numbers(name, values)
            for name, values in zip(self.FIELDS, arguments, strict=True)
        }
        vars(self).update(broadcast_columns(columns, axes))

    def __len__(self) -> int:
        return len(self.duration)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({len(self)} trials)"

    def __getitem__(self, rows: Any) -> Self:
        """The chosen trials: an index, a slice, an index array or a mask."""
        index = np.atleast_1d(np.arange(len(self))[rows])
        return type(self)(**{name: column[index] for name, column in self.columns().items()})

    def columns(self) -> dict[str, np.ndarray]:
        """The constructor's arguments, broadcast to one row a trial."""
        return {name: getattr(self, name) for name in self.FIELDS}

    def conditions(self) -> tuple[Self, np.ndarray]:
        """The distinct stimuli, whatever their duration, and each trial's index into them."""
        parts = [
            column == "left" if name == "eye" else np.nan_to_num(column, nan=np.inf)
            for name, column in self.columns().items()
            if name != "duration"
        ]
        table = np.column_stack([*parts, self.eye == "right"])
        _, first, index = np.unique(table, axis=0, return_index=True, return_inverse=True)
        return self[first], index.reshape(-1)

    def seen_by_eyes(self) -> np.ndarray:
        """Whether the (left, right) eye sees each entry: ``eye``'s shape plus a last axis of 2."""
        return np.stack([self.eye != "right", self.eye != "left"], axis=-1)


def frames_per_trial(trials: Trials, frame_rate: float) -> np.ndarray:
    """(trials,): each duration in whole frames, at least 1, as the trials are rendered."""
    return np.maximum(1, np.round(trials.duration * frame_rate)).astype(int)


def as_numbers(field: str, values: ArrayLike) -> np.ndarray:
    """``values`` as float64, where NaN is allowed and infinity is not."""
    try:
        numbers = np.array(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{field} must be a number or a rectangular array of numbers ({error}).") from error
    if np.isinf(numbers).any():
        raise InputError(f"{field} holds an infinite value; use NaN for one that is absent.")
    return numbers


def _as_eyes(values: ArrayLike) -> np.ndarray:
    """``values`` as an array of "both", "left" and "right"."""
    eyes = np.asarray(values).astype(str)
    unknown = eyes[~np.isin(eyes, EYES)]
    if unknown.size:
        raise InputError(f"eye must be one of {', '.join(EYES)}; got {str(unknown[0])!r}.")
    return eyes.astype("<U5")


def broadcast_columns(columns: dict[str, np.ndarray], axes: tuple[str, ...]) -> dict[str, np.ndarray]:
    """Broadcast arrays against each other along ``axes``. Missing axes are added on the right."""
    shapes = ", ".join(f"{name} {column.shape}" for name, column in columns.items() if column.ndim)
    problem = InputError(f"Expected numbers or ({', '.join(axes)}) arrays of matching sizes; got {shapes}.")
    if any(column.ndim > len(axes) or column.size == 0 for column in columns.values()):
        raise problem
    padded = [column.reshape(column.shape + (1,) * (len(axes) - column.ndim)) for column in columns.values()]
    try:
        return {name: full.copy() for name, full in zip(columns, np.broadcast_arrays(*padded), strict=True)}
    except ValueError:
        raise problem from None


def require_all(field: str, values: np.ndarray, valid: np.ndarray, expected: str) -> None:
    """Raise ``InputError`` at the first trial that is not ``valid``. ``expected`` follows "must be"."""
    if not valid.all():
        where = tuple(np.argwhere(~valid)[0])
        raise InputError(f"{field} must be {expected}; trial {where[0]} has {values[where]:g}.")
