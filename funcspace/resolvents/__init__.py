"""Set-valued operators by their resolvents, and convex sets by their projections."""

from funcspace.resolvents.base import ConvexSet, SetValued, Zero, as_set, as_set_valued
from funcspace.resolvents.constraints import AffineSet, Polyhedron
from funcspace.resolvents.densities import BoxWithIntegral, L1Ball, Simplex
from funcspace.resolvents.differential import Derivative, Diffusion, Roughness
from funcspace.resolvents.penalties import ElasticNet, Entropy, GroupNorm, Huber, L1Norm, L2Norm
from funcspace.resolvents.rules import Inverse, Scaled, SeparableSum, Shifted
from funcspace.resolvents.scalar import Pointwise
from funcspace.resolvents.sets import Ball, Box, HalfSpace, Hyperplane, Point, Slab
from funcspace.resolvents.sums import Intersection, Sum
from funcspace.resolvents.variation import Nondecreasing, TotalVariation

__all__ = [
    "AffineSet",
    "Ball",
    "Box",
    "BoxWithIntegral",
    "ConvexSet",
    "Derivative",
    "Diffusion",
    "ElasticNet",
    "Entropy",
    "GroupNorm",
    "HalfSpace",
    "Huber",
    "Hyperplane",
    "Intersection",
    "Inverse",
    "L1Ball",
    "L1Norm",
    "L2Norm",
    "Nondecreasing",
    "Point",
    "Pointwise",
    "Polyhedron",
    "Roughness",
    "Scaled",
    "SeparableSum",
    "SetValued",
    "Shifted",
    "Simplex",
    "Slab",
    "Sum",
    "TotalVariation",
    "Zero",
    "as_set",
    "as_set_valued",
]
