"""How quickly a sequence of settings falls, which is what the convergence theorems ask."""

import math
from collections.abc import Callable, Iterator
from typing import TypeAlias

Indexed: TypeAlias = float | Callable[[int], float]  # a number, or a function of n = 1, 2, …

_FAR = (10**2, 10**3, 10**4, 10**5, 10**6)
_WINDOW = 12  # terms, for a sequence that oscillates
_STEEP = 5  # an exponent beyond which later terms are not asked for: they may overflow
_SLIGHT = 0.005
_LEVELLING = 4  # the fall of the exponent in one decade that shows a limit above 0
_LOGARITHM = 0.09  # what a factor log n adds to the exponent, that far out


def decay(sequence: Indexed) -> float:
    """The p for which the far terms fall like n⁻ᵖ. It is NaN if they cannot be had."""
    if not callable(sequence):
        return 0.0 if sequence else math.inf
    exponent = earlier = before = math.nan
    for start in _FAR:
        try:
            size = max(abs(float(sequence(n))) for n in range(start, start + _WINDOW))
        except (ArithmeticError, LookupError):
            break
        if not size:
            return math.inf
        earlier, exponent = exponent, math.log10(before / size or 1e-300)
        if exponent > _STEEP:
            break
        before = size
    return 0.0 if exponent < min(earlier / _LEVELLING, _LOGARITHM) else exponent


def has_infinite_sum(sequence: Indexed) -> bool:
    return decay(sequence) < 1 + _SLIGHT


def broken_anchoring(alpha: Indexed, epsilon: Indexed = 0, source: str = "") -> Iterator[str]:
    """The usual conditions on an anchor's weight and on the inertia's reach, if they fail."""
    if (exponent := decay(alpha)) < _SLIGHT or exponent > 1 + _LOGARITHM:
        yield f"alpha(n) tends to 0 with an infinite sum{source}"
    elif decay(epsilon) < exponent + _SLIGHT:
        yield f"epsilon(n) / alpha(n) tends to 0{source}"
