"""Managing a fit's CPU threads on a machine that other processes use too.

Between operations OpenMP's threads spin, which is quickest while each has a core. Once another process
wants one, a spinning thread burns the time that its partner needs, and every operation waits for that.
Fewer threads would cure it, but they add floats in another order, so a result would depend on the load.
Threads that sleep as they wait leave every sum as it was.
"""

import math
import os
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import torch
from threadpoolctl import ThreadpoolController

from mtnet.errors import InputError

POLICIES = ("auto", "free", "fixed")
_SECONDS_PER_READING = 0.5
# Other processes that use less than this fraction of a core are ignored, as background noise.
_NEGLIGIBLE_LOAD = 0.3
# Above PyTorch's grain size, so that an operation on it is shared among threads.
_SHARED_SIZE = 2**17

_watch: "_LoadWatcher | None" = None
_PROC, _SYS = Path("/proc"), Path("/sys")


@contextmanager
def thread_policy(setting: str | int = "auto") -> Iterator[None]:
    """Limit threads to the allotted cores, and adapt to the load. If nested, the outermost use applies.

    Args:
        setting: "auto" lets waiting threads sleep while the cores are contended, and a number does so with
            that many threads. "free" also drops the threads that have no free core, at each ``follow_load``.
            "fixed" takes no notice of the load.
    """
    global _watch
    if setting not in POLICIES and not (type(setting) is int and setting > 0):
        raise InputError(f"threads must be {', '.join(POLICIES)} or a whole number from 1; got {setting!r}.")
    if _watch is not None:
        yield
        return
    before, chosen = torch.get_num_threads(), _chosen_by_user()
    default = before if chosen else min(before, allowed_cores())
    max_threads = setting if isinstance(setting, int) else default
    watch = _watch = _LoadWatcher(max_threads, drops_threads=setting == "free" and not chosen)
    try:
        with ExitStack() as stack:
            if max_threads != before:
                watch.use(max_threads)
            if max_threads > 1 and setting != "fixed":
                stack.enter_context(watch.running())
            yield
    finally:
        _watch = None
        watch.restore(before)


def follow_load() -> None:
    """Under ``threads=free``, match the thread count to the free cores. Call it from the working thread."""
    if _watch and _watch.drops_threads and _watch.free != torch.get_num_threads():
        _watch.use(_watch.free)


def _chosen_by_user() -> bool:
    """Whether the user set the thread count. PyTorch does not say, but its own choice is a count of cores."""
    if os.environ.get("OMP_NUM_THREADS") or os.environ.get("MKL_NUM_THREADS"):
        return True
    pools = own_cpus(), set(range(os.cpu_count() or 1))
    return torch.get_num_threads() not in {count(cpus) for cpus in pools for count in (len, physical_cores)}


class _LoadWatcher:
    """A background thread that measures the load, and keeps ``free`` at the number of available cores."""

    def __init__(self, max_threads: int, drops_threads: bool) -> None:
        self.max_threads, self.free, self.drops_threads = max_threads, max_threads, drops_threads
        self._blas: Any = None
        self._first_limit: Any = None

    def use(self, count: int) -> None:
        """Set the threads of PyTorch, and those of NumPy's matrix products."""
        torch.set_num_threads(count)
        self._blas = self._blas or ThreadpoolController().select(user_api="blas")
        limit = self._blas.limit(limits=count)
        self._first_limit = self._first_limit or limit

    def restore(self, count: int) -> None:
        """Undo every ``use``; PyTorch had ``count`` threads before."""
        if self._first_limit:
            self._first_limit.restore_original_limits()
            torch.set_num_threads(count)

    @contextmanager
    def running(self) -> Iterator[None]:
        """Measure the load in the background until the block ends."""
        done = threading.Event()
        # Found here, so that the watcher never holds the loader's lock while this thread forks.
        openmp = ThreadpoolController().select(prefix="libgomp")
        watcher = threading.Thread(target=self._follow, args=(done, openmp), daemon=True)
        watcher.start()
        try:
            yield
        finally:
            done.set()
            watcher.join()

    def _follow(self, done: threading.Event, openmp: ThreadpoolController) -> None:
        meter = LoadMeter()
        with ExitStack() as sleeping:
            while not done.wait(_SECONDS_PER_READING):
                was_free = self.free == self.max_threads
                room = int(len(meter.cpus) - meter.others() + _NEGLIGIBLE_LOAD)
                self.free = max(1, min(self.max_threads, room))
                if self.free == self.max_threads:
                    sleeping.close()
                elif was_free and not self.drops_threads:
                    sleeping.enter_context(sleeping_waits(openmp))


@contextmanager
def sleeping_waits(openmp: ThreadpoolController) -> Iterator[None]:
    """Within it, the threads of GNU OpenMP, which PyTorch uses on Linux, sleep when they have to wait.

    GOMP_SPINCOUNT would do that, but it is read once, as PyTorch is imported, and costs time on an idle
    machine. By its documentation the library also all but stops spinning while it has more threads than
    there are CPUs. So a team of idle threads is kept, which ends with the thread that made it.
    """
    ready, done = threading.Event(), threading.Event()

    def hold() -> None:
        try:
            # A thread's first call sets its team to PyTorch's size, so that must come before the limit.
            torch.get_num_threads()
            openmp.limit(limits=len(own_cpus()) + 1)
            torch.ones(_SHARED_SIZE)
        finally:
            ready.set()
        done.wait()

    holder = threading.Thread(target=hold, daemon=True)
    if len(openmp):
        holder.start()
        ready.wait()
    try:
        yield
    finally:
        done.set()
        if holder.is_alive():
            holder.join()


def own_cpus() -> set[int]:
    """The logical CPUs that the process's affinity allows."""
    return os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))


def physical_cores(cpus: set[int]) -> int:
    """How many cores these CPUs are on; two that share one gain little."""
    siblings = "devices/system/cpu/cpu{}/topology/thread_siblings_list"
    return len({_read(_SYS / siblings.format(cpu)) or cpu for cpu in cpus})


def allowed_cores() -> int:
    """The least of the affinity's cores, the cgroup's CPU quota and SLURM_CPUS_PER_TASK."""
    slurm = os.environ.get("SLURM_CPUS_PER_TASK", "")
    limits = physical_cores(own_cpus()), _cgroup_quota(), int(slurm) if slurm.isdecimal() else math.inf
    return max(1, int(min(limits)))


class LoadMeter:
    """Tells from Linux's /proc/stat how busy other processes keep our CPUs; elsewhere they seem idle."""

    def __init__(self) -> None:
        self.cpus = own_cpus()
        self._last = self._reading()

    def others(self) -> float:
        """Return the mean number of CPUs that other processes have used since the last call."""
        earlier, self._last = self._last, self._reading()
        seconds, busy = (now - then for now, then in zip(self._last, earlier, strict=True))
        return max(0.0, busy / seconds) if seconds > 0 else 0.0

    def _reading(self) -> tuple[float, float]:
        names = {f"cpu{cpu}" for cpu in self.cpus}
        rows = [row for line in _read(_PROC / "stat").splitlines() if (row := line.split())[0] in names]
        # User, nice and system time.
        ticks = sum(int(value) for row in rows for value in row[1:4])
        others_seconds = ticks / os.sysconf("SC_CLK_TCK") - time.process_time() if rows else 0.0
        return time.monotonic(), others_seconds


def _cgroup_quota() -> float:
    """The cgroup's CPU quota in cores, or infinity. A limit on any ancestor of the cgroup applies too."""
    least = math.inf
    for line in _read(_PROC / "self/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if controllers and "cpu" not in controllers.split(","):
            continue
        own = Path(path.lstrip("/"))
        for folder in (_SYS / "fs/cgroup" / controllers / part for part in (own, *own.parents)):
            files = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)
            # No limit is written as "max" in version 2, and as -1 in version 1.
            with suppress(ValueError):
                quota, period = map(int, " ".join(_read(folder / name) for name in files).split())
                least = min(least, quota / period) if quota > 0 else least
    return least


def _read(path: Path) -> str:
    try:
        return path.read_text().strip()
    except OSError:
        return ""
