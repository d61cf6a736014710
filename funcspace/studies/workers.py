"""Running tasks in turn, in worker processes, or on a Dask cluster."""

import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple, TypeAlias

from discretizations.support.arguments import integer

_Tasks: TypeAlias = Mapping[int, Callable[[], object]]
_POLL, _DESERTED = 0.05, 60  # seconds


class Attempt(NamedTuple):
    """What a task returned, or the reason that it did not."""

    value: Any = None
    failure: str | None = None
    is_own_fault: bool = False  # whether the task itself raised the error


def check_jobs(n_jobs: int) -> None:
    if integer("n_jobs", n_jobs, -1) == 0:
        raise ValueError("n_jobs must be at least 1, or -1 for all the cores, not 0")


def failed(error: BaseException, *, is_own_fault: bool = False) -> Attempt:
    return Attempt(None, f"{type(error).__name__}: {error}", is_own_fault)


def _attempt(index: int, task: Callable[[], object]) -> tuple[int, Attempt]:
    try:
        return index, Attempt(task())
    except Exception as error:  # recorded, so that the other runs are kept
        return index, failed(error, is_own_fault=True)


def attempts(tasks: _Tasks, n_jobs: int) -> Iterator[tuple[int, Attempt]]:
    """Each task's index and attempt, in the order in which they end."""
    if n_jobs == 1:
        yield from (_attempt(*item) for item in tasks.items())
    elif tasks:
        import joblib

        backend = joblib.parallel.get_active_backend()[0]
        if type(backend).__name__ == "DaskDistributedBackend":
            yield from _on_dask(tasks, backend.client)
            return
        parallel = joblib.Parallel(
            n_jobs, return_as="generator_unordered", batch_size=1, max_nbytes=None
        )
        yield from parallel(joblib.delayed(_attempt)(*item) for item in tasks.items())


def _on_dask(tasks: _Tasks, client: Any) -> Iterator[tuple[int, Attempt]]:
    """joblib waits for ever for a task that Dask has given up, so the client is asked directly."""
    futures = {}
    for index, task in tasks.items():
        try:
            futures[index] = client.submit(_attempt, index, task, pure=False)
        except Exception as error:  # it does not pickle
            yield index, failed(error)
    last_seen = time.monotonic()
    while futures:
        for index in [index for index, future in futures.items() if future.done()]:
            try:
                yield futures.pop(index).result()
            except Exception as error:
                yield index, failed(error)
        if client.nthreads():
            last_seen = time.monotonic()
        elif time.monotonic() > last_seen + _DESERTED:
            client.cancel(list(futures.values()))
            lost = Attempt(failure=f"the Dask cluster has had no worker for {_DESERTED} seconds")
            yield from ((index, lost) for index in futures)
            return
        time.sleep(_POLL)
