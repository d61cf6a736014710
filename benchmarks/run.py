"""Run funcspace and its peers side by side: python benchmarks/run.py [SECTION ...]."""

import argparse
import os
import platform
from importlib.metadata import version
from pathlib import Path

import cash_mazzia
import default_method
import fitting
import growth
import headline
import iteration
import kernels
import plane
import resources

SECTIONS = {
    "headline": headline.headline,
    "cash-mazzia": cash_mazzia.cash_mazzia,
    "iteration": iteration.viscosity_tseng,
    "chebpy": iteration.chebpy,
    "fista": iteration.fista,
    "default": default_method.default_method,
    "newton": default_method.newton_scaling,
    "kernels": kernels.second_kind,
    "plane": plane.poisson_control,
    "independence": plane.mesh_independence,
    "samples": fitting.many_samples,
    "abel": fitting.abel_inversion,
    "growth": growth.growth,
    "scaling": resources.scaling,
    "memory": resources.memory,
    "bandwidth": resources.bandwidth,
    "startup": resources.startup,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    parser.add_argument("--output", type=Path, default=Path("funcspace-output"))
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"unknown section {unknown.pop()}: choose from {', '.join(SECTIONS)}")
    arguments.output.mkdir(parents=True, exist_ok=True)
    packages = ("numpy", "scipy", "numba", "odl", "pyproximal", "pylops", "chebfun", "cvxpy")
    packages += ("clarabel", "casadi", "scikit-fem")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    print(", ".join(f"{name} {version(name)}" for name in packages), end="\n\n")
    for name in arguments.sections or SECTIONS:
        table = SECTIONS[name](arguments.output)
        table.save(arguments.output / f"benchmark-{name}.md")
        print(table, end="\n\n", flush=True)
