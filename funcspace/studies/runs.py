"""Running many solves without losing one to another's failure, or to Ctrl-C."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pickle import PicklingError
from typing import Any, TypeAlias

from funcspace.output.progress import progress
from funcspace.solving import Result
from funcspace.solving.archive import Archive
from funcspace.spaces import L2, SpaceLike
from funcspace.studies.workers import attempts, failed

Task: TypeAlias = Callable[[], Result]
INTERRUPTED = "interrupted"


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
            for index, attempt in attempts(pending, n_jobs):
                outcomes[index] = outcome = Outcome(*attempt)
                if outcome.result is not None and on_result is not None:
                    on_result(index, outcome.result)
                advance()
    except KeyboardInterrupt:
        pass
    except (RuntimeError, PicklingError) as error:  # joblib's, as for a worker that was killed
        missing = Outcome(*failed(error))
    if len(outcomes) == len(tasks) and all(o.is_own_fault for o in outcomes.values()):
        outcomes[0] = Outcome(tasks[0]())  # again, here, for the error with its traceback
    return [outcomes.get(index, missing) for index in range(len(tasks))]
