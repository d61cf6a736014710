"""Finding out what a problem declares, by running it once."""

from collections.abc import Callable

from discretizations import Discretization
from discretizations.support.arrays import Array
from discretizations.support.sampling import Vectorized
from funcspace.spaces.function import Function
from funcspace.spaces.l2 import L2


class _Survey(L2):
    """A space that no other call shares, and that notes each `Function` it takes in."""

    breakpoints: set[float]

    def _as_function(self, value: object) -> tuple[Vectorized, Array]:
        if isinstance(value, Function):
            self.breakpoints.update(value.breakpoints)
        return super()._as_function(value)


def declared_breakpoints(
    discretization: Discretization, run: Callable[[L2], object]
) -> list[float]:
    """The breakpoints of all the `Function`s that `run(space)` uses, temporaries included."""
    space = object.__new__(_Survey)
    space._arguments, space.breakpoints = (discretization,), set()
    space._set_up()
    run(space)
    return sorted(space.breakpoints)
