"""What a solver may ask of a problem, whatever the mesh."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from discretizations import Discretization
from discretizations.support.arrays import EPS, NEAR_ROUNDING
from funcspace.model.discrete import DiscreteModel
from funcspace.model.gaps import ContactBlock
from funcspace.operators.krylov import Map
from funcspace.operators.solves import Solver
from funcspace.outcomes import Ending
from funcspace.resolvents.base import Continuous
from funcspace.spaces import Element, Space
from funcspace.spaces.abilities import has_series
from funcspace.spaces.access import sampled, view
from funcspace.spaces.recording import switches_met
from funcspace.spaces.survey import Sighting

SpaceMaker: TypeAlias = Callable[[Discretization], Space]

SWITCH_ROUNDING = 500 * EPS  # of a switching function, relative to what it is made from


class Switches(NamedTuple):
    """Functions on one mesh that change sign at kinks of x. Values below `noise` have no sign.

    If they `mark_jumps`, their roots come in close pairs, between which x passes over a jump.
    """

    functions: list[Element]
    noise: float
    mark_jumps: bool = False


class Model(ABC):
    """A problem in the form 0 ∈ F(x) + G(x). The flags say which of its parts there are."""

    has_derivatives = False  # parts of x are continuous
    has_contacts = False  # G acts on such parts, so its switching points have no formula
    has_costly_resolvent = False  # a residual takes a whole solve
    has_multiplier = False  # x holds a multiplier of the user's, whose error does not count
    seeks_minimum = False  # F is a gradient, and a saddle point of it is no solution
    is_local = False  # it holds only near its start, so that Newton's steps alone are tried
    has_jumps = False  # x jumps where bounds become active, and the solves move edges there
    may_switch = True  # F may have kinks or jumps of its own; false once it was seen to be smooth

    @abstractmethod
    def on_mesh_of(self, x: Element, solver: Solver = "automatic") -> DiscreteModel:
        """The discrete model on the space of x, with x as its start."""

    @abstractmethod
    def force(self, x: Element) -> Element:
        """The single-valued part at x."""

    @abstractmethod
    def residual(self, x: Element) -> float:
        """The size of x − J(x − F x), for G's resolvent J."""

    @abstractmethod
    def judged(self, x: Element) -> Element:
        """The part of x whose error counts. It is linear in x."""

    @abstractmethod
    def data(self, domain: tuple[float, ...], space: SpaceMaker) -> list[Sighting]:
        """The known functions of the problem, with their breakpoints."""

    @abstractmethod
    def continuous(self, x: Element) -> list[Continuous]:
        """The functions in x that may not jump, with their orders and their end values."""

    @abstractmethod
    def contact_blocks(
        self, x: Element, error: float, multipliers: list[Element]
    ) -> list[ContactBlock]:
        """The gaps to G's corners under a derivative, for a solution x with this error."""

    @abstractmethod
    def contact_switches(self, x: Element, own: list[Element]) -> list[Element]:
        """Functions that are negative where those corners hold x. `own` are the solver's."""

    @abstractmethod
    def switches(self, x: Element, error: float, gain: float) -> list[Switches]:
        """The other switching functions at a solution x, where `gain` is about ‖F′‖."""

    @abstractmethod
    def sources(self, x: Element, finer: Element) -> list[Element]:
        """What else a mesh must hold, if it holds x and yet x is far from the finer solution."""

    @abstractmethod
    def admissible(self, x: Element) -> Element:
        """x, or if F is not finite there, a start at which it is."""

    def size(self, x: Element) -> float:
        """That beside which an error is small or large."""
        return self.judged(x).norm()

    def flaw(self, x: Element) -> Ending | None:
        """Why a solution on a mesh stands for none of the problem, if that is plain."""
        return None

    def is_defined_at(self, x: Element) -> bool:
        return self.force(x).is_finite()

    def start(self, x0: object, space: Space) -> Element:
        """The user's start, on a mesh."""
        return space(x0)

    def carried(self, x: Element, space: Space) -> Element:
        """A solution on another mesh."""
        return sampled(space, x)

    def on_supports(self, has_breakpoints: bool) -> Model:
        """The model for meshes that the library picks, on which a bound's force is a measure."""
        return self

    def imbalance(self, x: Element) -> Ending | None:
        """The ending, if it is plain before any step that there is no solution."""
        return None

    def is_dissipative(self, x: Element) -> bool:
        """Whether it is known that no error grows near x."""
        return False

    def _switches_of(self, F: Map, x: Element, error: float) -> Iterator[Switches]:
        """Those of the absolute values, maxima and comparisons in F."""
        met = switches_met(F, x) if self.may_switch else []
        self.may_switch = bool(met)
        # However rough the solve is, a switch keeps its sign where it is clearly not zero.
        relative = error / (self.judged(x).norm() or 1.0)
        noise = SWITCH_ROUNDING + min(relative, math.sqrt(NEAR_ROUNDING))
        for switch in met:
            if has_series(switch.space):
                yield Switches([switch], noise * np.abs(view(switch)).max())
