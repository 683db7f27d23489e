"""Sharing many small, independent array computations among the CPU's cores."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import torch
from threadpoolctl import threadpool_limits


@contextmanager
def thread_pool() -> Iterator[ThreadPoolExecutor]:
    """A pool of as many threads as PyTorch may use, while each operation of PyTorch and NumPy takes just one.

    Operations on small arrays gain little from several threads, but they release Python's lock.
    """
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    pool = ThreadPoolExecutor(threads)
    try:
        with threadpool_limits(1, user_api="blas"):
            yield pool
    finally:
        pool.shutdown(cancel_futures=True)
        torch.set_num_threads(threads)
