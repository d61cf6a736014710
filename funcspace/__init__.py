"""Operator inclusions 0 ∈ A x + B x on function spaces: one algorithm, any discretization."""

from funcspace import methods
from funcspace.checks import (
    check_adjoint,
    check_firmly_nonexpansive,
    check_gradient,
    check_monotone,
    check_monotone_pair,
)
from funcspace.operators import (
    Abel,
    Affine,
    Block,
    ConvergenceError,
    Convolution,
    FiniteRank,
    Fredholm,
    Functionals,
    Identity,
    Linear,
    LinearOperator,
    Matrix,
    Multiplication,
    Volterra,
)
from funcspace.problems import (
    Composite,
    Inclusion,
    LeastSquares,
    Minimization,
    Smooth,
    SplitFeasibility,
    SquaredNorm,
    VariationalInequality,
)
from funcspace.resolvents import (
    AffineSet,
    Ball,
    Box,
    BoxWithIntegral,
    ElasticNet,
    Entropy,
    GroupNorm,
    HalfSpace,
    Huber,
    Hyperplane,
    Intersection,
    Inverse,
    L1Ball,
    L1Norm,
    L2Norm,
    Nondecreasing,
    Point,
    Pointwise,
    Polyhedron,
    Scaled,
    SeparableSum,
    Shifted,
    Simplex,
    Slab,
    Sum,
)
from funcspace.solving import Result, solve, solve_adaptive
from funcspace.spaces import L2, Element, Euclidean, Function, Product, distance
