"""A record of a fit's work so far, from which it goes on after a kill to the very same result."""

import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import torch

from mtnet.fitting.hardware.threads import follow_load

# After a save, the fit works this many times as long as the save took before it saves again.
_WORK_PER_SAVE = 20.0


class Journal:
    """A fit is a fixed series of pieces, each of which may be a loop of rounds.

    A resumed fit runs the same code again. Finished pieces return their recorded results at once, and the
    unfinished one jumps to its last saved round. What is recorded may hold arrays, tensors, plain values and
    lists of these.

    Args:
        write: stores ``contents()``. Without it nothing is recorded.
        earlier: the ``contents()`` of an interrupted fit.
    """

    def __init__(
        self, write: Callable[[dict[str, Any]], None] | None = None, earlier: Mapping[str, Any] | None = None
    ) -> None:
        self._write = write
        self._results: list[Any] = list(earlier["results"]) if earlier else []
        self._round = earlier["round"] if earlier else None
        self._reached, self._next_save = 0, -np.inf

    def piece(self, work: Callable[..., Any], *arguments: Any) -> Any:
        """``work(*arguments)``, unless an earlier run finished it. It must act through its result alone."""
        if self._write is None:
            return work(*arguments)
        if self._reached == len(self._results):
            self._results.append(_packed(work(*arguments)))
            self._round = None
            self._save(None)
        self._reached += 1
        return _unpacked(self._results[self._reached - 1])

    def rounds(self, most: int, state: Callable[[], Any], restore: Callable[[Any], None]) -> Iterator[int]:
        """``range(most)`` for the one loop of a piece; ``state()`` is all that its rounds change."""
        done = 0
        if self._round is not None:
            (done, saved), self._round = _unpacked(self._round), None
            restore(saved)
        for index in range(done, most):
            follow_load()
            yield index
            self._save([index + 1, state()])

    def contents(self) -> dict[str, Any]:
        """The finished pieces, as tensors and plain values."""
        return {"results": self._results, "round": None}

    def _save(self, current_round: list[Any] | None) -> None:
        began = time.monotonic()
        if self._write is not None and began >= self._next_save:
            self._write(self.contents() | {"round": _packed(current_round)})
            ended = time.monotonic()
            self._next_save = ended + _WORK_PER_SAVE * (ended - began)


def _packed(value: Any) -> Any:
    """``value`` without NumPy's types, which a checkpoint may not hold."""
    if isinstance(value, list | tuple):
        return [_packed(item) for item in value]
    if isinstance(value, np.ndarray):
        return {"array": torch.from_numpy(value)}
    return value.item() if isinstance(value, np.generic) else value


def _unpacked(value: Any) -> Any:
    if isinstance(value, list):
        return [_unpacked(item) for item in value]
    return value["array"].numpy() if isinstance(value, dict) else value
