"""Warnings for data that do not bear out the model on which the choice of α rests."""

import math
import warnings

import numpy as np

from discretizations.support.arguments import user_stack_level
from funcspace.fitting.data import Samples
from funcspace.fitting.likelihood import Likelihood
from funcspace.operators import LinearOperator
from funcspace.spaces import L2
from funcspace.spaces.access import view

_ENOUGH = 10  # samples from which to tell noise from signal
_LEAST_NOISE = 1e-7  # relative to the data: the solves are no more accurate
_CONVINCING = 16  # twice the logarithm of a likelihood ratio: four standard deviations
_OVERSTATED, _EXACT = 10, 1e4  # data that are all but exact may be given any noise
_NEAR = 1e-6  # to the start, relative to the interval


def check_noise(data: Samples, misfit: float, found: float) -> None:
    """Warn if the choice of α rests on a noise level that the data do not bear out."""
    least = _LEAST_NOISE * float(np.abs(data.scales * data.y).max())
    noise = max(data.noise or found, least)
    allowed = noise * (1.2 + 3 / math.sqrt(len(data)))
    if data.noise is None and len(data) < _ENOUGH:
        trouble = f"{len(data)} samples are too few to tell noise from signal: give noise or alpha"
    elif misfit > allowed:
        trouble = (
            f"the model cannot fit the data to the noise: the rms misfit is {misfit / noise:.2g} "
            "times as large. Check the noise, the operator, the constraint, the domain and offset="
        )
    elif found > allowed:
        trouble = f"the data show {found / noise:.2g} times the given noise, so the fit follows it"
    elif len(data) >= _ENOUGH and (data.noise or 0.0) > _OVERSTATED * found > _EXACT * least:
        trouble = "the data show far less noise than was given, so the fit may be too smooth"
    else:
        return
    warnings.warn(trouble, stacklevel=user_stack_level())


def check_start(T: LinearOperator, H: L2, data: Samples, model: Likelihood) -> None:
    """Warn if the data start with a value or a slope that Tx can only imitate by a spike in x."""
    start, end = H.domain[0], H.domain[-1]
    if not start <= data.t.min() <= data.t.max() <= end:
        return
    try:
        near, farther = view(T.at(start + (end - start) * _NEAR * np.array([1, 2]))(H(1)))
    except ValueError:  # the kernel holds only at the samples
        return
    power = int(data.has_offset)
    if not abs(farther) > 2 ** (power + 0.25) * abs(near):  # T 1 is no flatter than tᵖ
        return
    term = (data.t - start) ** power
    if model.evidence_for(data.scales * (term - data.mean(term))) > _CONVINCING:
        what, remedy = (
            ("a value", "pass offset=True, or start the domain where they are 0"),
            ("a slope", "subtract that line from y, or fit their first derivative instead"),
        )[power]
        warnings.warn(
            f"the model cannot fit the data: they have {what} at t = {start:g}, where T x has "
            f"none, so x is wrong near there: {remedy}",
            stacklevel=user_stack_level(),
        )
