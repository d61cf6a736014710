"""A stated problem on fixed meshes, in studies, and in files."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from backends import FIXED

import funcspace as fs
from discretizations import Chebyshev, PiecewisePolynomial

u, v, T = fs.Unknown("u"), fs.Unknown("v"), fs.UnknownNumber("T", start=0.5)
MESHES = [PiecewisePolynomial(n, degree=1) for n in (4, 8, 16)]


def rotation(rate=1.0):
    return fs.Problem([u.diff() == -rate * v, v.diff() == rate * u, u(0) == 1, v(0) == 0])


def rise():
    return fs.Problem([u.diff(2) == -u, u(0) == 0, u.diff()(0) == 1, u(T) == 0.5], domain=(0, T))


@pytest.mark.parametrize("backend", FIXED)
def test_a_fixed_mesh_and_its_true_error(backend):
    result = fs.solve(rotation(), FIXED[backend]())
    error = fs.distance(result.x, (np.cos, np.sin))
    assert result.converged and error < 2e-3
    assert fs.estimate_error(rotation(), result.x) == pytest.approx(error, rel=0.2, abs=1e-13)


def test_a_study_measures_the_unknowns_that_it_is_given():
    study = fs.refine(rotation(), MESHES, exact={v: np.sin})
    assert study.errors == [fs.distance(result[v], np.sin) for result in study.results]
    assert study.orders == pytest.approx([2, 2], abs=0.05)
    with pytest.raises(TypeError, match="must be a dict"):
        fs.refine(rotation(), MESHES, exact=np.sin)


def test_a_study_with_an_unknown_end_in_worker_processes():
    study = fs.refine(rise(), MESHES, n_jobs=2)
    true = fs.refine(rise(), MESHES, exact={u: np.sin, "T": np.pi / 6}, warm_start=True)
    assert study.errors == pytest.approx(true.errors, rel=0.2)


def test_a_checkpoint_is_resumed_by_the_same_problem_only(tmp_path):
    first, again = (fs.refine(rotation(), MESHES, checkpoint=tmp_path) for _ in range(2))
    assert [r.seconds for r in again.results] == [r.seconds for r in first.results]
    with pytest.raises(ValueError, match="differs in: equations"):
        fs.refine(rotation(1.001), MESHES, checkpoint=tmp_path)


def test_a_result_keeps_its_read_outs(tmp_path):
    tent = fs.Box(lower=0.25 - abs(fs.Function(lambda t: t) - 0.5))(u)
    result = fs.solve_adaptive(fs.Problem([-u.diff(2) + tent == 0, u(0) == 0, u(1) == 0]))
    result.save(tmp_path / "tent")
    stored = fs.load(Path(__file__).parents[1] / "data" / "result-v2.npz")
    for copy in (fs.load(tmp_path / "tent"), pickle.loads(pickle.dumps(result)), stored):
        assert copy["u"](0.5) == pytest.approx(0.25) and copy[u.diff()(0)] == pytest.approx(0.5)
        assert copy.point_masses(tent) == pytest.approx({0.5: -1})
    with pytest.raises(KeyError, match="unknown 'w'"):
        stored["w"]


def test_the_plot_has_all_the_unknown_functions():
    lines = fs.solve(rotation(), Chebyshev(8)).plot().get_lines()
    assert [line.get_label() for line in lines] == ["u", "v"]


def test_a_sweep_keeps_its_mesh_small():
    result = first = fs.solve_adaptive(rotation(10))
    for rate in np.linspace(10, 11, 8):
        result = fs.solve_adaptive(rotation(rate), x0=result)
    assert result.x.space.size < 2 * first.x.space.size
    assert fs.distance(result[v], lambda t: np.sin(11 * t)) < 1e-6
