"""`fs.fit` on many samples, and beside PyAbel's regularized Abel inversion."""

import tracemalloc
from functools import partial

import abel
import numpy as np
from timing import timed

import funcspace as fs
from funcspace.output.table import Table

RADII = np.arange(201.0)
PROFILES = {
    "Gaussian": lambda r: np.exp(-((r / 60) ** 2)),
    "rings": lambda r: sum(np.exp(-(((r - c) / 6) ** 2)) for c in (50, 100, 150)),
}


def many_samples(output):
    rows = []
    for count in (10**4, 10**5):
        t = np.linspace(0, 10, count)
        y = np.sin(t) + 0.05 * np.random.default_rng(0).standard_normal(count)
        seconds = timed(run := partial(fs.fit, fs.Volterra(), t, y, offset=True))
        tracemalloc.start()
        error = fs.distance(run().x, np.cos)
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        rows.append([count, f"{seconds:.1f}", f"{peak:.0f}", f"{error:.3f}"])
    return Table(["samples", "seconds", "MB", "error"], rows, "Differentiating noisy sin t")


def by_pyabel(y, settings):
    return abel.daun.daun_transform(y, reg=settings, degree=1, verbose=False)


def abel_inversion(output):
    """PyAbel has no rule for its strength, so it is told the one that errs least."""
    rows, depths = [], np.linspace(0, 200, 4001)
    choices = ["nonneg", *((kind, c) for kind in ("diff", "L2c") for c in np.logspace(-1, 6, 15))]
    for name, profile in PROFILES.items():
        y = 2 * np.trapezoid(profile(np.hypot(RADII[:, None], depths)), depths)
        y += 0.01 * y.max() * np.random.default_rng(0).standard_normal(len(y))

        def error(values, profile=profile):
            return np.linalg.norm(values - profile(RADII)) / np.linalg.norm(profile(RADII))

        ours = partial(fs.fit, fs.RadialAbel(), RADII, y, constraint=fs.Box(lower=0))
        best = min(choices, key=lambda settings, y=y: error(by_pyabel(y, settings)))
        abel.daun.cache_cleanup()
        there, errors = timed(partial(by_pyabel, y, best)), (ours().x(RADII), by_pyabel(y, best))
        rows.append(
            [name, *(f"{error(x):.3f}" for x in errors), f"{timed(ours):.2f}", f"{there:.3f}"]
        )
    columns = ["profile", "error", "PyAbel's", "seconds", "PyAbel's"]
    return Table(columns, rows, "Abel inversion of 201 samples with 1% noise")
