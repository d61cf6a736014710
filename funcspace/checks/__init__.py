"""Tests that a user can run on their own operators.

Each searches for a counterexample. Finding one is proof; finding none is only evidence.
"""

from funcspace.checks.properties import (
    check_adjoint,
    check_firmly_nonexpansive,
    check_gradient,
    check_lipschitz,
    check_monotone,
    check_monotone_pair,
    check_pseudomonotone,
)
from funcspace.checks.verdict import Verdict

__all__ = [
    "Verdict",
    "check_adjoint",
    "check_firmly_nonexpansive",
    "check_gradient",
    "check_lipschitz",
    "check_monotone",
    "check_monotone_pair",
    "check_pseudomonotone",
]
