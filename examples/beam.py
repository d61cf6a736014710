"""A clamped beam sags onto a floor, which pushes with a point force at each end of the contact."""

from matplotlib import pyplot as plt

import funcspace as fs

u = fs.Unknown("u")
floor = fs.Box(lower=-1)(u)
clamped = [u(0) == 0, u(1) == 0, u.diff()(0) == 0, u.diff()(1) == 0]
result = fs.solve_adaptive(fs.Problem([u.diff(4) + 5000 + floor == 0, *clamped]))
forces = result.point_masses(floor)
print(result, f"point forces: {forces}", sep="\n")

_, (above, below) = plt.subplots(2, sharex=True)
result[u].plot(above).set_ylabel("deflection")
above.plot(list(forces), [-1] * len(forces), "k^")
result[u.diff(3)].plot(below).set_ylabel("shear force")
plt.savefig("beam.png")
