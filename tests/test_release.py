"""Programs written against a release keep working. test_manual.py runs its manual and examples."""

import json
from pathlib import Path

import numpy as np
import pytest
from released.signatures import surface

import funcspace as fs
from discretizations import Chebyshev
from funcspace.resolvents import ConvexSet, SetValued

RELEASED = json.loads((Path(__file__).parent / "released" / "signatures.json").read_text())
V = fs.Volterra()


def breaks(released, present):
    """The ways in which a call that was valid could now fail, or mean something else."""
    # A parameter that was required may gain a default.
    present = [bare if (bare := " ".join(p.split()[:2])) in released else p for p in present or ()]
    kept = [p for p in present if p in released]
    added = [p for p in present if p not in released]
    faults = [f"lost {p}" for p in released if p not in kept]
    faults += [f"needs {p}" for p in added if len(p.split()) == 2 and "VAR_" not in p]
    positional = [p for p in released if "POSITIONAL" in p]
    if not faults and present[: len(positional)] != positional:
        faults.append("reordered")
    return faults


def test_the_released_signatures_hold():
    present = surface()
    assert not RELEASED.keys() - present.keys()
    faults = {name: breaks(old, present[name]) for name, old in RELEASED.items() if old}
    assert not {name: found for name, found in faults.items() if found}


@pytest.mark.parametrize(
    "present",
    [
        ["a POSITIONAL_OR_KEYWORD"],
        ["a POSITIONAL_OR_KEYWORD", "b POSITIONAL_OR_KEYWORD 2"],
        ["a POSITIONAL_OR_KEYWORD", "b POSITIONAL_OR_KEYWORD 1", "c KEYWORD_ONLY"],
        ["a POSITIONAL_OR_KEYWORD", "c POSITIONAL_OR_KEYWORD 0", "b POSITIONAL_OR_KEYWORD 1"],
    ],
)
def test_a_broken_signature_is_noticed(present):
    assert breaks(["a POSITIONAL_OR_KEYWORD", "b POSITIONAL_OR_KEYWORD 1"], present)


def test_subclasses_that_override_the_underscored_hooks():
    class Doubled(fs.LinearOperator):
        def _apply(self, x):
            return 2 * V(x)

        def _apply_adjoint(self, y):
            return 2 * V.adjoint(y)

    class Quadratic(SetValued):
        def _resolvent(self, x, step):
            return x / (1 + step)

    class Positive(ConvexSet):
        def _project(self, x):
            return x.clip(0)

    H, T = fs.L2(Chebyshev(24)), Doubled()
    assert fs.check_adjoint(T @ T + T, H)
    assert T.norm(H) == pytest.approx(4 / np.pi)
    result = fs.solve(fs.Inclusion(lambda x: T(x) - 1, fs.Sum(Quadratic(), Positive())), H)
    assert fs.distance(result.x, lambda t: np.exp(-2 * t)) < 1e-7


def test_elements_and_functions_in_containers():
    H, f, g = fs.L2(Chebyshev(4)), fs.Function(np.sin), fs.Function(np.cos)
    x, y, other = H(f), H(g), fs.L2(Chebyshev(5))(f)
    assert [None, 0, other, y, f, x].index(x) in (4, 5)
    assert x not in [None, 0, other, y, "x"]
    assert (f in [g, 0, None], f in [g, f], bool(f != g), bool(x != y)) == (False, True, True, True)
    assert {x: 1, y: 2, f: 3}[y] == 2
