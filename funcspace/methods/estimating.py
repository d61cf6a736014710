"""Methods that know their own error, and so give the driver more than iterates."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

from funcspace.methods.fixed_points import merged
from funcspace.methods.settings import Iterates, Method
from funcspace.model import InclusionModel
from funcspace.newton import Progress, Steps
from funcspace.problems import Inclusion
from funcspace.spaces import Element

IsSmall: TypeAlias = Callable[[Progress], bool]


@dataclass(frozen=True, repr=False)
class Estimating(Method):
    """A method that estimates its own error."""

    @abstractmethod
    def steps(self, model: InclusionModel, x: Element, is_small: IsSmall) -> Steps:
        """The start and the iterates. `is_small` says whether one's residual would do."""

    def __call__(self, problem: Inclusion, x_prev: Element, x: Element) -> Iterates:
        steps = self.steps(InclusionModel(merged(problem, x)), x, lambda _: True)
        next(steps)
        for progress in steps:
            x = progress.x
            yield x
        while True:
            yield x


def from_start(x: Element, steps: Steps) -> Steps:
    """The steps of a run, led by the x that it was given."""
    first = next(steps)
    gap = (x - first.x).norm()
    yield first._replace(x=x, error=gap + first.estimate())
    if gap:
        yield first
    return (yield from steps)
