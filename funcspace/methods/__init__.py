"""The built-in methods: frozen settings, called as `method(problem, x_prev, x)` for iterates.

A setting that a paper indexes by n takes a number or a function of n = 1, 2, ….
"""

from discretizations.support.arguments import unknown_name as _unknown_name
from funcspace.methods import parts
from funcspace.methods.anderson import Anderson
from funcspace.methods.automatic import AcceleratedGradient, Automatic
from funcspace.methods.classical import (
    Extragradient,
    ForwardBackward,
    ForwardReflectedBackward,
    GoldenRatio,
    Halpern,
    Tseng,
)
from funcspace.methods.implicit import WarpedResolvent
from funcspace.methods.inertial import FISTA, MUSTARD, LorenzPock, MoudafiOliny
from funcspace.methods.kernels import factored_kernel, perturbed_kernel, symmetric_kernel
from funcspace.methods.le_mazgouri_thera import (
    GIPPA,
    GPPA,
    KernelForward,
    ProximalPoint,
    QuasiNewton,
)
from funcspace.methods.mokaba import ChenDuan, DoubleInertialTseng, GuoCui, Jolaoso
from funcspace.methods.newton import Newton
from funcspace.methods.projection import (
    HybridProjection,
    ShrinkingProjection,
    SubgradientExtragradient,
)
from funcspace.methods.settings import TheoryWarning
from funcspace.methods.splitting import DavisYin, DouglasRachford, PrimalDual
from funcspace.methods.tan_cho import (
    FixedStepContraction,
    MannContraction,
    MannTseng,
    ViscosityContraction,
    ViscosityTseng,
)
from funcspace.methods.zhang_dong_chen import (
    MultiStepContraction,
    ProximalContraction,
    UnconditionalContraction,
    largest_relaxation,
)

__all__ = [
    "FISTA",
    "GIPPA",
    "GPPA",
    "MUSTARD",
    "AcceleratedGradient",
    "Anderson",
    "Automatic",
    "ChenDuan",
    "DavisYin",
    "DoubleInertialTseng",
    "DouglasRachford",
    "Extragradient",
    "FixedStepContraction",
    "ForwardBackward",
    "ForwardReflectedBackward",
    "GoldenRatio",
    "GuoCui",
    "Halpern",
    "HybridProjection",
    "Jolaoso",
    "KernelForward",
    "LorenzPock",
    "MannContraction",
    "MannTseng",
    "MoudafiOliny",
    "MultiStepContraction",
    "Newton",
    "PrimalDual",
    "ProximalContraction",
    "ProximalPoint",
    "QuasiNewton",
    "ShrinkingProjection",
    "SubgradientExtragradient",
    "TheoryWarning",
    "Tseng",
    "UnconditionalContraction",
    "ViscosityContraction",
    "ViscosityTseng",
    "WarpedResolvent",
    "factored_kernel",
    "largest_relaxation",
    "parts",
    "perturbed_kernel",
    "symmetric_kernel",
]


def __getattr__(name: str) -> object:
    raise AttributeError(_unknown_name("method", name, __all__))
