"""How a method that knows its own error reports an iterate."""

import math
from collections.abc import Callable, Generator
from typing import Any, NamedTuple, TypeAlias, TypeVar

from funcspace.outcomes import Ending, Outcome
from funcspace.spaces import Element

End = TypeVar("End")


class Progress(NamedTuple):
    """An iterate, with what is known of it.

    `error` is the estimate, or a function that finds it. `gain` is the size of the Jacobian, and
    `force` that of the terms that do not shrink with x: together they give the residual's units.
    """

    x: Element
    error: float | Callable[[], float] = math.inf
    gain: float = 0.0
    force: float = 0.0
    switches: Callable[[], list[Element]] = list  # those of a sum, which needs its multipliers
    multipliers: Callable[[], list[Element]] = list  # a start for those of a solve on another mesh
    residual: float = math.inf  # that of the normal map, if it is known
    setback: Ending | None = None  # why Newton's method has failed, if it has
    compliance: float = 0.0  # the response to a fixed load, which is unbounded at a resonance
    point: Any = None  # Newton's own form of x, for the test of the curvature

    @property
    def terms(self) -> float:
        """The size of the terms that cancel in the residual."""
        return self.gain * self.x.norm() + self.force

    def detached(self, error: float) -> "Progress":
        """The same, without its hold on the solver's matrices."""
        switches, multipliers = self.switches(), self.multipliers()
        return self._replace(
            error=error, switches=switches.copy, multipliers=multipliers.copy, point=None
        )

    def has_estimate(self) -> bool:
        return callable(self.error) or self.error < math.inf

    def estimate(self) -> float:
        return self.error() if callable(self.error) else self.error


# The start and the iterates. Whoever reads them stops at an error that will do, so a run goes on
# for as long as it can gain, and then returns why it cannot.
Steps: TypeAlias = Generator[Progress, None, Ending]
Phase: TypeAlias = Generator[Progress, None, Outcome]


def followed(
    steps: Generator[Progress, None, End], last: Progress
) -> Generator[Progress, None, tuple[End, Progress]]:
    """Pass the steps on, and return their end with the last of them, if there was one."""
    while True:
        try:
            last = next(steps)
        except StopIteration as end:
            return end.value, last
        yield last
