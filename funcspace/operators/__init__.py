"""Linear operators that have no mesh, each with its adjoint in the space's inner product."""

from funcspace.operators.affine import Affine
from funcspace.operators.algebra import Identity, LinearOperator
from funcspace.operators.blocks import Block
from funcspace.operators.elementary import FiniteRank, Functionals, Linear, Multiplication
from funcspace.operators.green import Green
from funcspace.operators.integral import Abel, Convolution, Fredholm, RadialAbel, Volterra
from funcspace.operators.krylov import ConvergenceError
from funcspace.operators.linearization import linearize
from funcspace.operators.matrix import Matrix

__all__ = [
    "Abel",
    "Affine",
    "Block",
    "ConvergenceError",
    "Convolution",
    "FiniteRank",
    "Fredholm",
    "Functionals",
    "Green",
    "Identity",
    "Linear",
    "LinearOperator",
    "Matrix",
    "Multiplication",
    "RadialAbel",
    "Volterra",
    "linearize",
]
