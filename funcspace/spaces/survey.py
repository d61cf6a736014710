"""Finding out which functions a problem uses, by running it once."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from discretizations import PiecewisePolynomial
from discretizations.protocol import Data
from discretizations.support.arrays import Array
from discretizations.support.sampling import NotFinite, Vectorized
from funcspace.spaces.abilities import SeeksBreakpoints


class Sighting(NamedTuple):
    """A function that a space has taken in, and the points between which it is smooth."""

    function: Vectorized
    breakpoints: Array


class _Log:
    def __init__(self, domain: tuple[float, ...]) -> None:
        self.ends = domain[0], domain[-1]
        self.sightings: list[Sighting] = []

    def note(self, function: Vectorized, breakpoints: Array, domain: tuple[float, ...]) -> None:
        """A function on another interval is carried to the first, as their meshes are."""
        if (ends := (domain[0], domain[-1])) != self.ends:
            own, given = self.ends, function
            breakpoints = np.interp(breakpoints, ends, own)

            def function(t: Array) -> Array:
                return given(np.interp(t, own, ends))

        self.sightings.append(Sighting(function, breakpoints))


class Survey(PiecewisePolynomial, SeeksBreakpoints):
    """A discretization that no other call shares, and that logs each function it takes in."""

    def __init__(self, domain: Iterable[float], log: _Log) -> None:
        super().__init__(1, 7, domain)
        self._log = log

    def __repr__(self) -> str:
        return "<a trial mesh>"

    def sample(self, function: Vectorized, breakpoints: Array) -> Data:
        data = super().sample(function, breakpoints)
        self._log.note(function, breakpoints, self.domain)
        return data

    def discretize(self, function: Vectorized, breakpoints: Array) -> Data:
        try:
            data = super().discretize(function, breakpoints)
        except NotFinite:  # at a pole that has yet to be found
            data = super().sample(function, breakpoints)
        self._log.note(function, breakpoints, self.domain)
        return data


def functions_used(domain: tuple[float, ...], run: Callable[[Survey], object]) -> list[Sighting]:
    """All the functions that `run(discretization)` takes in, temporaries included."""
    log = _Log(domain)
    run(Survey(domain, log))
    sightings, log.sightings = log.sightings, []  # they hold the space, which holds the log
    return sightings


def breakpoints_of(sightings: Iterable[Sighting]) -> Array:
    return np.unique(np.concatenate([[], *(sighting.breakpoints for sighting in sightings)]))
