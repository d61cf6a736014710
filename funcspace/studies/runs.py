"""Running many solves, in turn or in parallel, without losing one to another's failure."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

from discretizations.support.arguments import integer
from funcspace.output.progress import progress
from funcspace.solving import Result
from funcspace.solving.archive import Archive
from funcspace.spaces import L2, Space

Task: TypeAlias = Callable[[], Result]
INTERRUPTED = "interrupted"


@dataclass(frozen=True)
class Outcome:
    """A result, or the reason that there is none."""

    result: Result | None = None
    failure: str | None = None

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


def space_label(space: Space) -> str:
    return repr(space.discretization if isinstance(space, L2) else space)


def check_jobs(n_jobs: int) -> None:
    if integer("n_jobs", n_jobs, -1) == 0:
        raise ValueError("n_jobs must be at least 1, or -1 for all the cores, not 0")


def _attempt(index: int, task: Task) -> tuple[int, Outcome]:
    try:
        return index, Outcome(task())
    except Exception as error:  # recorded, so that the other runs are kept
        return index, Outcome(failure=f"{type(error).__name__}: {error}")


def _attempts(tasks: Mapping[int, Task], n_jobs: int) -> Iterator[tuple[int, Outcome]]:
    if n_jobs == 1:
        yield from (_attempt(*item) for item in tasks.items())
    elif tasks:
        import joblib

        parallel = joblib.Parallel(
            n_jobs, return_as="generator_unordered", batch_size=1, max_nbytes=None
        )
        yield from parallel(joblib.delayed(_attempt)(*item) for item in tasks.items())


def run_all(
    tasks: list[Task],
    n_jobs: int,
    outcomes: dict[int, Outcome],
    on_result: Callable[[int, Result], None] | None = None,
) -> list[Outcome]:
    """Run the tasks that `outcomes` lacks, and add each to it as it ends.

    Ctrl-C, or the death of a worker, ends the runs but keeps those that are done. If every task
    fails, there is nothing to keep, and the first one's error is raised.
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
    except RuntimeError as error:  # joblib's, for a worker that was killed
        if not outcomes:
            raise
        missing = Outcome(failure=f"{type(error).__name__}: {error}")
    if len(outcomes) == len(tasks) and all(outcome.failure for outcome in outcomes.values()):
        outcomes[0] = Outcome(tasks[0]())  # again, here, for the error with its traceback
    return [outcomes.get(index, missing) for index in range(len(tasks))]
