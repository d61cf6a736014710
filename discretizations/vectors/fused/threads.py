"""Sharing a compiled loop among threads.

The loops release the GIL and run on plain Python threads. Numba's own parallel layers are
either unsafe after a fork or unsafe to call from two threads, and parallel studies do both.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import pairwise

_BLOCKS_PER_THREAD = 192  # less work than this does not repay waking a thread
_MOST_THREADS = 8  # memory is saturated by then


def thread_count() -> int:
    """The usable cores, within the limits that joblib and Dask set for their workers."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [os.environ.get(name, "") for name in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS")]
    return max(1, min(cores or 1, _MOST_THREADS, *(int(n) for n in limits if n.isdigit())))


@cache
def _executor(process: int) -> ThreadPoolExecutor:
    """One per process, because threads do not survive a fork."""
    return ThreadPoolExecutor(_MOST_THREADS, thread_name_prefix=f"funcspace-{process}")


def run_blocks(loop: Callable[..., None], blocks: int, *arguments: object) -> None:
    """Call `loop(first, last, *arguments)` on ranges that together cover all the blocks."""
    if blocks < 2 * _BLOCKS_PER_THREAD:
        return loop(0, blocks, *arguments)
    threads = min(blocks // _BLOCKS_PER_THREAD, thread_count())
    own, *others = pairwise(blocks * i // threads for i in range(threads + 1))
    pending = [_executor(os.getpid()).submit(loop, *span, *arguments) for span in others]
    loop(*own, *arguments)
    for task in pending:
        task.result()
    return None
