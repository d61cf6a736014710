"""A round membrane is pressed onto a flat floor: −Δu + 4 ≥ 0, u ≥ floor, and u = 0 on the rim."""

import numpy as np
import skfem
from matplotlib import pyplot as plt

import funcspace as fs
from discretizations import Triangles


def exact(x, y):
    """It touches the floor where r ≤ ½."""
    r = np.maximum(np.hypot(x, y), 0.5)
    return r**2 - 1 - np.log(r) / 2


floor = float(exact(0, 0))
problem = fs.Inclusion(lambda u: 4, fs.Diffusion() + fs.Box(lower=floor))
discs = [Triangles(skfem.MeshTri.init_circle(k)) for k in (2, 3, 4, 5)]
study = fs.refine(problem, discs, exact=exact)
print(study.table())

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
(study.results[-1].x - floor).plot(left, label="height above the floor")
study.plot("errors", right)
figure.savefig("obstacle.png")
