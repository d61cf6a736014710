"""Linear solves are stable whatever the border is, and their cost follows the coupling."""

import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
import scipy
import skfem

import funcspace as fs
from discretizations import PiecewisePolynomial, QuadratureGrid, Triangles
from funcspace.operators.solves import Factored, LinearSystem

V, t = fs.Volterra(), fs.Function(lambda t: t)
END = V.at([1.0])


def by_network(system, x):
    return system.M(system.space.from_values(x)).values


def random(system, seed=0):
    return np.random.default_rng(seed).random(system.space.size) + 0.5


def layer(z):
    """u = 1 + 100 Vq and q = c + 100 Vu, with u(1) = 0."""
    u, q, c = z
    return u - 1 - 100 * V(q), q - c[0] - 100 * V(u), 1 + 100 * END(q)


def layer_on(mesh):
    return fs.Product(fs.L2(mesh), fs.L2(mesh), fs.Euclidean(1))


def exact_layer(t):
    return np.sinh(100 * (1 - t)) / np.sinh(100)


def is_the_layer(u):
    """Whether it is about as near as the mesh allows."""
    return fs.distance(u, exact_layer) < 2 * fs.distance(u.space(exact_layer), exact_layer) + 1e-13


@pytest.mark.parametrize("cells", [32, 150, 2000])
@pytest.mark.parametrize("way", ["roughly", "__call__"])
def test_an_end_condition_is_not_met_by_shooting(cells, way):
    H = layer_on(PiecewisePolynomial(cells, 7))
    r = -H(layer(H(0)))
    factored = Factored(LinearSystem.of(lambda z: H(layer(z)) + r, H))
    for z in getattr(factored, way)(r), H.from_values(getattr(factored, way)(r.values)):
        assert is_the_layer(z[0])


@pytest.mark.parametrize("cells", [32, 2000])
def test_a_linear_boundary_value_problem_takes_one_step(cells):
    H = layer_on(PiecewisePolynomial(cells, 7))
    result = fs.solve(fs.Inclusion(layer), H, method=fs.methods.Newton())
    assert result.converged
    assert result.iterations == 1
    assert is_the_layer(result.x[0])


@pytest.mark.parametrize("cells", [None, 32, 2000])
def test_a_running_sum_that_grows_where_the_whole_system_does_not(cells):
    def A(p):
        F = V(t * p)
        return 0.01 * (p - 1) + F - F.integral() / 2

    if cells is None:
        result = fs.solve_adaptive(fs.Inclusion(A), domain=(-1, 1), tol=1e-8)
    else:
        result = fs.solve(fs.Inclusion(A), PiecewisePolynomial(cells, 9, (-1, 1)))
    assert result.converged
    assert fs.distance(result.x, lambda t: np.exp(-50 * t**2) * np.sqrt(200 / np.pi)) < 1e-7


def test_a_large_system_keeps_its_elimination_while_that_is_stable():
    H = fs.L2(PiecewisePolynomial(1000))
    system = LinearSystem.of(lambda u: V(u) - V(u).integral(), H)
    first = Factored(system, 1.0)
    assert type(system.plan.structure).__name__ == "Bordered"
    second = Factored(system, -0.01)
    assert type(system.plan.structure).__name__ == "Sparse"
    r = random(system)
    for factored, shift in (first, 1.0), (second, -0.01):
        x = factored.roughly(r)
        assert shift * x + by_network(system, x) == pytest.approx(r, abs=1e-11)


def test_a_border_around_a_singular_matrix():
    n = 5000
    D = scipy.sparse.diags_array([-1.0, 1], offsets=[0, 1], shape=(n - 1, n))
    L, total = fs.Matrix(D.T @ D), fs.Functionals(np.ones(n))
    system = LinearSystem.of(L + total.adjoint @ total / n, fs.Euclidean(n))
    x = random(system)
    assert Factored(system)(by_network(system, x)) == pytest.approx(x, abs=1e-7)


def test_a_product_of_small_spaces_alone():
    generator = np.random.default_rng(0)
    A = fs.Matrix(generator.standard_normal((60, 60)) / 20)
    system = LinearSystem.of(
        lambda z: (A(z[1]), A(z[2]), A(z[0])), fs.Product(*[fs.Euclidean(60)] * 3)
    )
    x = random(system)
    assert Factored(system, 1.0).roughly(x + by_network(system, x)) == pytest.approx(x, abs=1e-13)


def periodic(z):
    u, c = z
    return u - c[0] + V((2 + t) * u), END((2 + t) * u)


def supported(z):
    (u, forces), at = z, V.at(np.linspace(0.01, 0.99, z[1].space.size)) @ V
    return u + V.adjoint(V(u)) + at.adjoint(forces, u.space), forces - at(u)


def moments(z):
    (u, c), F = z, fs.Functionals(*(np.cos(k * np.pi * t) for k in range(z[1].space.size)))
    return u + V(u) + V(F.adjoint(c, u.space)), c - F(V.adjoint(u))


@pytest.mark.parametrize(
    ("M", "numbers"), [(periodic, 1), (supported, 3), (supported, 30), (moments, 4), (moments, 20)]
)
@pytest.mark.parametrize(
    "mesh",
    [
        PiecewisePolynomial(30, 7),
        PiecewisePolynomial(1, 7, [0, *np.logspace(-190, 0, 40)]),
        PiecewisePolynomial(4, 15, [0, 0.5, 0.5 + 1e-13, 1]),
        QuadratureGrid(100, "simpson"),
        QuadratureGrid(200),
    ],
    ids=["uniform", "graded", "sliver", "simpson", "default grid"],
)
def test_borders_with_factors_of_any_size(M, numbers, mesh):
    system = LinearSystem.of(M, fs.Product(fs.L2(mesh), fs.Euclidean(numbers)))
    x, size, generator = random(system), system.space.size, np.random.default_rng(1)
    image = by_network(system, x)
    assert system.plan.is_exact
    assert system.times(x) == pytest.approx(image, abs=1e-13)
    shift, scale = 10 ** generator.uniform(-15, 15, (2, size))
    kind = generator.integers(4, size=size)
    kind[-numbers:] = 2
    shift[kind == 0], scale[kind == 1] = 0, 0
    factored, r = Factored(system, shift, scale), shift * x + scale * image
    assert factored.roughly(r) == pytest.approx(x, abs=1e-9)
    assert factored(r) == pytest.approx(x, abs=1e-9)


def test_a_pole_on_a_graded_mesh_spoils_no_other_cell():
    H = fs.L2(PiecewisePolynomial(1, 7, [0, *np.logspace(-190, 0, 60)]))
    system, x = LinearSystem.of(1e3 * (V + V.adjoint @ V), H), H(t**-0.4).values
    found = Factored(system, 1.0).roughly(x + by_network(system, x))
    assert found == pytest.approx(x, rel=1e-9)


def coupled(count, offsets, cells, adjoint=False):
    """Equations zᵢ′ = mean(zᵢ₊ₖ) − 3 zᵢ over the offsets k, with the slopes as further unknowns."""

    def M(unknowns):
        parts = tuple(unknowns)
        z, slopes = parts[:count], parts[count:]
        rates = [
            sum((z[i + k] / len(offsets) for k in offsets if 0 <= i + k < count), -3 * z[i])
            - slopes[i]
            for i in range(count)
        ]
        integrals = [V.adjoint if adjoint and i % 2 else V for i in range(count)]
        return *rates, *(u - T(slope) for u, T, slope in zip(z, integrals, slopes, strict=True))

    return LinearSystem.of(M, fs.Product(*[fs.L2(PiecewisePolynomial(cells, 7))] * 2 * count))


@pytest.fixture
def fill(monkeypatch):
    """The entries in each factorization by SuperLU."""
    counts, splu = [], scipy.sparse.linalg.splu

    def counted(*arguments, **options):
        counts.append((lu := splu(*arguments, **options)).nnz)
        return lu

    monkeypatch.setattr(scipy.sparse.linalg, "splu", counted)
    return counts


@pytest.mark.parametrize(
    ("offsets", "cells", "adjoint", "growth"),
    [
        ([-1], 20, False, 6),
        ([-1, 1], 20, False, 6),
        ([-1, 1], 2, True, 6),
        (range(-40, 40), 2, False, 16),
    ],
    ids=["chain", "neighbours", "from both ends", "all"],
)
def test_the_fill_follows_the_coupling(offsets, cells, adjoint, growth, fill):
    totals = []
    for count in 10, 40:
        system = coupled(count, offsets, cells, adjoint)
        fill.clear()
        factored, x = Factored(system), random(system)
        totals.append(sum(fill))
        assert system.plan.is_exact
        assert factored(by_network(system, x)) == pytest.approx(x, abs=1e-11)
    assert totals[1] <= growth * totals[0]


@pytest.mark.parametrize(
    "build",
    [
        lambda n: (supported, fs.Product(fs.L2(PiecewisePolynomial(n)), fs.Euclidean(n))),
        lambda n: (
            lambda z: z.space(layer(z)) - z.space(layer(0 * z)),
            layer_on(PiecewisePolynomial(2 * n)),
        ),
    ],
    ids=["supports", "end condition"],
)
def test_the_memory_is_linear_in_cells_and_supports(build, fill):
    peaks = []
    for n in 300, 300, 1200:  # the first run imports and compiles
        tracemalloc.start()
        Factored(LinearSystem.of(*build(n)))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert not fill
    assert peaks[2] <= 5 * peaks[1]


@pytest.mark.parametrize("cells", [5, 100, 1000])
@pytest.mark.parametrize("count", [1, 20])
def test_a_singular_system_raises_nothing(cells, count):
    H = fs.Product(*[fs.L2(PiecewisePolynomial(max(1, cells // count)))] * 2 * count)
    system = LinearSystem.of(
        lambda z: tuple(V(z[i // 2]) - z[0].integral() for i in range(2 * count)), H
    )
    for scale in 1.0, 0.0, np.nan:
        factored = Factored(system, 0.0, scale)
        assert factored(random(system)).shape == factored.roughly(random(system)).shape == (H.size,)


def test_small_systems_need_no_numba():
    code = """
import sys
import funcspace as fs
from discretizations import PiecewisePolynomial
V = fs.Volterra()
problem = fs.Inclusion(lambda u: u + 50 * V(u) + u.integral() - 1)
assert fs.solve(problem, PiecewisePolynomial(150, 7)).converged
assert "numba" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def failing(error):
    def splu(*arguments, **options):
        raise error

    return splu


@pytest.mark.parametrize(
    "error",
    [
        MemoryError(),
        RuntimeError("SUPERLU_MALLOC fails for buf in intCalloc() at line 173 in file memory.c"),
        RuntimeError("Malloc fails for local work[]."),
        SystemError("gstrf was called with invalid arguments"),
    ],
    ids=repr,
)
def test_a_lack_of_memory_is_not_taken_for_a_singularity(error, monkeypatch):
    system, plane = coupled(10, [-1], 4), fs.L2(Triangles(skfem.MeshTri().refined(2)))
    monkeypatch.setattr(scipy.sparse.linalg, "splu", failing(error))
    with pytest.raises(MemoryError, match="coarser mesh"):
        Factored(system)
    with pytest.raises(MemoryError, match="coarser mesh"):
        fs.Green()(plane(1))
    with pytest.raises(MemoryError, match="coarser mesh"):
        fs.solve(fs.Inclusion(lambda u: u - 1, fs.Diffusion()), plane)


def test_a_singular_factor_gives_nan(monkeypatch):
    system = coupled(10, [-1], 4)
    singular = failing(RuntimeError("Factor is exactly singular"))
    monkeypatch.setattr(scipy.sparse.linalg, "splu", singular)
    assert np.isnan(Factored(system)(random(system))).all()
