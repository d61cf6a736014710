"""How a method that knows its own error talks to the driver."""

import math
from abc import abstractmethod
from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from funcspace.methods.fixed_points import merged
from funcspace.methods.settings import Iterates, Method
from funcspace.problems import Inclusion
from funcspace.spaces import Element


class Progress(NamedTuple):
    """An iterate, with what is known of it.

    `error` is the estimate, or a function that finds it. `gain` is about ‖A′‖, and `force` the size
    of those terms of A x that do not shrink with x: together they give the residual's units.
    """

    x: Element
    error: float | Callable[[], float] = math.inf
    gain: float = 0.0
    force: float = 0.0
    switches: Callable[[], list[Element]] = list  # those of a sum, which needs its multipliers
    multipliers: Callable[[], list[Element]] = list  # a start for those of a solve on another mesh

    def is_promising(self) -> bool:
        return callable(self.error) or self.error < math.inf

    def estimate(self) -> float:
        return self.error() if callable(self.error) else self.error


# The first item is the start. At the end, it returns why the error can be lowered no further.
Steps: TypeAlias = Generator[Progress, None, str]
IsSmall: TypeAlias = Callable[[Progress], bool]


@dataclass(frozen=True, repr=False)
class Estimating(Method):
    """A method that estimates its own error."""

    @abstractmethod
    def steps(self, problem: Inclusion, x: Element, is_small: IsSmall) -> Steps:
        """The start and the iterates. `is_small` says whether one's residual would do."""

    def __call__(self, problem: Inclusion, x_prev: Element, x: Element) -> Iterates:
        steps = self.steps(merged(problem, x), x, lambda _: True)
        next(steps)
        for progress in steps:
            x = progress.x
            yield x
        while True:
            yield x


def followed(steps: Steps, last: Progress) -> Generator[Progress, None, tuple[str, Progress]]:
    """Pass the steps on, and return their reason with the last of them, if there was one."""
    while True:
        try:
            last = next(steps)
        except StopIteration as end:
            return end.value, last
        yield last
