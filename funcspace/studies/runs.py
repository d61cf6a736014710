"""Running many solves, in turn or in parallel, without losing one to another's failure."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pickle import PicklingError
from typing import Any, TypeAlias

from discretizations.support.arguments import integer
from funcspace.output.progress import progress
from funcspace.solving import Result
from funcspace.solving.archive import Archive
from funcspace.spaces import L2, SpaceLike

Task: TypeAlias = Callable[[], Result]
INTERRUPTED = "interrupted"
_POLL, _DESERTED = 0.05, 60  # seconds


@dataclass(frozen=True)
class Outcome:
    """A result, or the reason that there is none."""

    result: Result | None = None
    failure: str | None = None
    is_own_fault: bool = False  # whether the task itself raised the error

    def to_record(self, archive: Archive) -> dict[str, Any]:
        return {"result": self.result and self.result.to_record(archive), "failure": self.failure}

    @classmethod
    def from_record(cls, archive: Archive, record: dict[str, Any]) -> Outcome:
        return cls(
            record["result"] and Result.from_record(archive, record["result"]), record["failure"]
        )


def finished(result: Result | None) -> bool:
    """Whether the run met its stopping rule, so that its count means something."""
    return result is not None and result.status in ("converged", "stopped")


def space_label(space: SpaceLike) -> str:
    return repr(space.discretization if isinstance(space, L2) else space)


def check_jobs(n_jobs: int) -> None:
    if integer("n_jobs", n_jobs, -1) == 0:
        raise ValueError("n_jobs must be at least 1, or -1 for all the cores, not 0")


def _attempt(index: int, task: Task) -> tuple[int, Outcome]:
    try:
        return index, Outcome(task())
    except Exception as error:  # recorded, so that the other runs are kept
        return index, _failed(error, is_own_fault=True)


def _failed(error: BaseException, *, is_own_fault: bool = False) -> Outcome:
    return Outcome(None, f"{type(error).__name__}: {error}", is_own_fault)


def _attempts(tasks: Mapping[int, Task], n_jobs: int) -> Iterator[tuple[int, Outcome]]:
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


def _on_dask(tasks: Mapping[int, Task], client: Any) -> Iterator[tuple[int, Outcome]]:
    """joblib waits for ever for a task that Dask has given up, so the client is asked directly."""
    futures = {}
    for index, task in tasks.items():
        try:
            futures[index] = client.submit(_attempt, index, task, pure=False)
        except Exception as error:  # it does not pickle
            yield index, _failed(error)
    last_seen = time.monotonic()
    while futures:
        for index in [index for index, future in futures.items() if future.done()]:
            try:
                yield futures.pop(index).result()
            except Exception as error:
                yield index, _failed(error)
        if client.nthreads():
            last_seen = time.monotonic()
        elif time.monotonic() > last_seen + _DESERTED:
            client.cancel(list(futures.values()))
            lost = Outcome(failure=f"the Dask cluster has had no worker for {_DESERTED} seconds")
            yield from ((index, lost) for index in futures)
            return
        time.sleep(_POLL)


def numbers_from(tasks: Mapping[int, Callable[[], Any]], n_jobs: int) -> dict[int, Any]:
    """What each task returns, or None if it fails."""
    return {index: outcome.result for index, outcome in _attempts(tasks, n_jobs)}


def run_all(
    tasks: list[Task],
    n_jobs: int,
    outcomes: dict[int, Outcome],
    on_result: Callable[[int, Result], None] | None = None,
) -> list[Outcome]:
    """Run the tasks that `outcomes` lacks, and add each to it as it ends.

    Ctrl-C, or the death of a worker, ends the runs but keeps those that are done. If every task
    raises an error, there is nothing to keep, and the first one's error is raised.
    """
    pending = {index: task for index, task in enumerate(tasks) if index not in outcomes}
    missing = Outcome(failure=INTERRUPTED)
    try:
        with progress("solving", len(pending)) as advance:
            for index, outcome in _attempts(pending, n_jobs):
                outcomes[index] = outcome
                if outcome.result is not None and on_result is not None:
                    on_result(index, outcome.result)
                advance()
    except KeyboardInterrupt:
        pass
    except (RuntimeError, PicklingError) as error:  # joblib's, as for a worker that was killed
        missing = _failed(error)
    if len(outcomes) == len(tasks) and all(o.is_own_fault for o in outcomes.values()):
        outcomes[0] = Outcome(tasks[0]())  # again, here, for the error with its traceback
    return [outcomes.get(index, missing) for index in range(len(tasks))]
