"""What only some spaces can do."""

from typing import Any, TypeGuard

from discretizations.protocol import Backend, Data, Discretization


class HoldsFunctions:
    """Its elements have values at points: `x(t)`."""

    discretization: Backend

    @property
    def interval(self) -> Discretization:
        if not isinstance(self.discretization, Discretization):
            raise not_an_interval(self)
        return self.discretization


def not_an_interval(space: object, feature: str = "this") -> TypeError:
    return TypeError(
        f"{feature} belongs to an interval, but {space} is not on one. In the plane there are "
        "solve and refine, pointwise sets and penalties, Diffusion, Green, Multiplication, "
        "Functionals and Fredholm"
    )


def has_series(space: object) -> TypeGuard[HoldsFunctions]:
    """Whether the space holds functions on an interval."""
    return isinstance(space, HoldsFunctions) and isinstance(space.discretization, Discretization)


class SeeksBreakpoints:
    """A discretization that is also told those breakpoints of a formula that nobody has named."""


class HasEntries:
    """Its elements are indexed and unpacked: `x[0]`."""

    def entries(self, a: Data) -> Any:
        raise NotImplementedError


class HoldsArrays(HasEntries):
    """Its elements pass for NumPy arrays, which `entries` gives."""

    def of_size(self, n: int) -> Any:
        """The like space of n entries, into which a matrix maps."""
        raise NotImplementedError


class Symbolic:
    """A formula in unknowns. An operator that meets one makes a longer formula."""

    def under_operator(self, T: Any) -> Any:
        raise NotImplementedError

    def under_graph(self, B: Any) -> Any:
        raise NotImplementedError


class NoFixedNodes(TypeError):
    """Something that needs values at fixed nodes met a space that has none."""
