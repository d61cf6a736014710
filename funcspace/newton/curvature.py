"""The second-order test for a minimum: the Hessian H on the directions that the constraints leave.

A Newton system with the shift σ on the unknowns applies S = (H + σ)⁻¹ on just those directions. So
H has a negative eigenvalue if and only if S has one outside [0, 1 / σ], which Lanczos steps find.
"""

import numpy as np

from discretizations.support.arrays import NEAR_ROUNDING
from funcspace.model import Vector
from funcspace.newton.points import Linearization, Point

_STEPS = 12  # for each shift; they tell an eigenvalue from 0 if it is within a factor 30 of that
_SHIFTS = (3e-2, 3e-5, 3e-8)  # relative to the Jacobian's size
_CLEAR = 0.02  # of the shift: a curvature that the solves' errors cannot feign


def negative_curvature(point: Point) -> Vector | None:
    """A feasible direction of norm 1 along which the Lagrangian curves downwards, if there is
    one."""
    model = point.model
    is_primal, inner = model.is_primal, model.inner
    for share in _SHIFTS:
        shift = share * point.gain
        on_all = shift * is_primal + NEAR_ROUNDING * point.gain * (1 - is_primal)
        K, vector = Linearization(point, on_all), is_primal * model.probe
        basis, images = list[Vector](), list[Vector]()
        for _ in range(_STEPS):
            size = model.norm(vector)
            for known in 2 * basis:  # twice is enough
                vector = vector - inner(known, vector) * known
            if not NEAR_ROUNDING * size < model.norm(vector) < np.inf:
                break
            basis.append(vector / model.norm(vector))
            images.append(vector := is_primal * K.P(K.solve(basis[-1], roughly=True)))
        S = np.array([[inner(a, b) for b in images] for a in basis])
        if not (len(S) and np.isfinite(S).all()):
            continue
        for weights in np.linalg.eigh(S + S.T)[1].T[[0, -1]]:
            force, move = (
                sum(map(lambda w, v: w * v, weights.tolist(), own)) for own in (basis, images)
            )
            # ⟨force, move⟩ = ⟨(H + σ) move, move⟩, for a move that is more than rounding
            square = inner(move, move)
            is_free = square > (_CLEAR / point.gain) ** 2
            if is_free and inner(force, move) < (1 - _CLEAR) * shift * square:
                return move / square**0.5
    return None
