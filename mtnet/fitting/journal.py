"""Checkpointing for fits that run outside Lightning, so that a killed fit resumes to the same result."""

import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import torch

from mtnet.fitting.hardware.threads import follow_load

# After a save, the fit works this many times as long as the save took, so saving costs about 5%.
_WORK_PER_SAVE = 20.0


class Journal:
    """Records a fit that is a fixed series of tasks, each of which may hold one loop.

    A resumed fit runs the same code again. Finished tasks return their recorded results at once, and the
    unfinished one jumps to its last saved iteration. Results and states may hold arrays, tensors, plain
    values and lists of these.

    Args:
        write: stores ``contents()``. Without it nothing is recorded.
        earlier: the ``contents()`` of an interrupted fit.
        on_iteration: called after each iteration of a loop, to show progress.
    """

    def __init__(
        self,
        write: Callable[[dict[str, Any]], None] | None = None,
        earlier: Mapping[str, Any] | None = None,
        on_iteration: Callable[[], object] = lambda: None,
    ) -> None:
        self._write, self._on_iteration = write, on_iteration
        self._results: list[Any] = list(earlier["results"]) if earlier else []
        self._loop_state = earlier["round"] if earlier else None
        self._next_task, self._next_save = 0, -np.inf

    def run_task(self, work: Callable[..., Any], *arguments: Any) -> Any:
        """Return ``work(*arguments)``, or its recorded result. ``work`` must have no side effects."""
        if self._write is None:
            return work(*arguments)
        if self._next_task == len(self._results):
            self._results.append(_to_tensors(work(*arguments)))
            self._loop_state = None
            self._save(None)
        self._next_task += 1
        return _from_tensors(self._results[self._next_task - 1])

    def iterations(self, stop: int, start: int = 0) -> Iterator[int]:
        """``range(start, stop)`` for a loop whose state is not saved. It adapts the threads to the load."""
        for index in range(start, stop):
            follow_load()
            yield index
            self._on_iteration()

    def loop(self, stop: int, state: Callable[[], Any], restore: Callable[[Any], None]) -> Iterator[int]:
        """A resumable ``range(stop)`` for a task's loop; ``state()`` returns all that the loop changes."""
        done = 0
        if self._loop_state is not None:
            (done, saved), self._loop_state = _from_tensors(self._loop_state), None
            restore(saved)
        for index in self.iterations(stop, done):
            yield index
            self._save([index + 1, state()])

    def contents(self) -> dict[str, Any]:
        """The finished tasks' results, as tensors and plain values. "round" is for a loop's state."""
        return {"results": self._results, "round": None}

    def _save(self, loop_state: list[Any] | None) -> None:
        """Write the results and the loop's state, unless the last save was too recent."""
        began = time.monotonic()
        if self._write is not None and began >= self._next_save:
            self._write(self.contents() | {"round": _to_tensors(loop_state)})
            ended = time.monotonic()
            self._next_save = ended + _WORK_PER_SAVE * (ended - began)


def _to_tensors(value: Any) -> Any:
    """Convert NumPy's types, which a checkpoint may not hold, to tensors and plain values."""
    if isinstance(value, list | tuple):
        return [_to_tensors(item) for item in value]
    if isinstance(value, np.ndarray):
        return {"array": torch.from_numpy(value)}
    return value.item() if isinstance(value, np.generic) else value


def _from_tensors(value: Any) -> Any:
    """The reverse of ``_to_tensors``."""
    if isinstance(value, list):
        return [_from_tensors(item) for item in value]
    return value["array"].numpy() if isinstance(value, dict) else value
