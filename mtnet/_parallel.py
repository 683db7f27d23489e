"""Sharing many small, independent array computations among the CPU's cores."""

from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import TypeVar

import torch
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")


def map_in_threads(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Return ``list(map(function, items))``, computed by as many threads as PyTorch may use.

    An operation on small arrays gains little from several threads, but it releases Python's lock, so each
    gets one. ``items`` is iterated in the calling thread, only a few ahead, so it may read a large file.
    """
    threads = torch.get_num_threads()
    if threads == 1:
        return list(map(function, items))
    futures: list[Future[Result]] = []
    torch.set_num_threads(1)
    try:
        with _blas_libraries().limit(limits=1), ThreadPoolExecutor(threads) as pool:
            for item in items:
                futures.append(pool.submit(function, item))
                if len(futures) > 2 * threads:
                    futures[-1 - 2 * threads].result()
            return [future.result() for future in futures]
    finally:
        torch.set_num_threads(threads)


@cache
def _blas_libraries() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
