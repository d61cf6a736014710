import math
import os
import sys
import threading
import time

import joblib
import numpy as np
import pytest
from matplotlib.figure import Figure

import funcspace as fs
from discretizations import AdaptiveChebyshev, Chebyshev, PiecewisePolynomial, QuadratureGrid
from funcspace.methods import ForwardBackward, Tseng
from funcspace.papers.cases import CASES

V, t = fs.Volterra(), fs.Function(lambda t: t)
DECAY, EXACT = CASES["decay"].problem, CASES["decay"].exact
CELLS = [PiecewisePolynomial(n, 2) for n in (4, 8, 16, 32)]
GRIDS = [QuadratureGrid(n) for n in (16, 32, 64, 128)]


def test_a_smooth_case_has_the_order_of_its_backend():
    study = fs.refine(DECAY, CELLS, exact=EXACT, tol=1e-12)
    assert (study.mesh_independent, study.converging, study.decay) == (True, True, "algebraic")
    assert study.orders == pytest.approx([3, 3, 3], abs=0.05)
    assert study.history_gaps[-1] == 0 < study.history_gaps[0]


@pytest.mark.parametrize(
    "spaces", [CELLS, GRIDS, CELLS[::-1], [QuadratureGrid(n) for n in (10, 30, 40, 90)]]
)
def test_estimates_do_not_flatter(spaces):
    true, estimated = (fs.refine(DECAY, spaces, exact=exact, tol=1e-12) for exact in (EXACT, None))
    assert all(
        0.9 < guess / error < 2 for guess, error in zip(estimated.errors, true.errors, strict=True)
    )


def test_geometric_decay_and_the_solvers_floor():
    study = fs.refine(DECAY, [Chebyshev(n) for n in (2, 4, 8, 32, 64)], exact=EXACT, tol=1e-12)
    assert study.decay == "geometric"
    assert math.isnan(study.orders[-1])
    assert study.converging


@pytest.mark.parametrize("name", ["obstacle", "soft-threshold"])
@pytest.mark.parametrize("backend", [Chebyshev, PiecewisePolynomial, QuadratureGrid])
def test_a_kink_gives_order_one_and_a_half(name, backend):
    case = CASES[name]
    study = fs.refine(
        case.problem, [backend(2**k) for k in range(3, 11)], exact=case.exact, method=Tseng()
    )
    assert (study.mesh_independent, study.converging) == (True, True)
    assert np.mean(study.orders) == pytest.approx(1.5, abs=0.3)


def test_not_mesh_independent():
    problem = fs.Inclusion(lambda x: x / t - 1)
    study = fs.refine(problem, GRIDS, method=Tseng())
    assert (study.mesh_independent, study.converging) == (False, True)
    assert "keep growing" in study.reasons["mesh_independent"]
    assert (
        fs.refine(problem, GRIDS, method=Tseng(), max_iter=2 * study.iterations[0]).mesh_independent
        is False
    )


@pytest.mark.parametrize("spaces", [CELLS, GRIDS, [Chebyshev(n) for n in (8, 16, 32, 64)]])
@pytest.mark.slow
def test_not_in_l2(spaces):
    assert fs.refine(fs.Inclusion(lambda x: x - t**-0.5), spaces).converging is False


def test_too_little_evidence():
    capped = fs.refine(DECAY, CELLS, method=Tseng(), max_iter=5)
    assert (capped.iterations, capped.mesh_independent, capped.converging) == ([5] * 4, None, None)
    for spaces in (CELLS[:2], [CELLS[0]] * 3):
        short = fs.refine(DECAY, spaces)
        assert (short.mesh_independent, short.converging) == (None, None)


def test_warm_starts_save_work_but_give_no_verdict():
    cold, warm = (
        fs.refine(DECAY, CELLS, method=Tseng(), warm_start=flag) for flag in (False, True)
    )
    assert warm.iterations[-1] < cold.iterations[-1] / 2
    assert (warm.mesh_independent, warm.converging) == (None, True)


def test_backends_mix():
    study = fs.refine(
        DECAY, [GRIDS[0], CELLS[2], Chebyshev(64), AdaptiveChebyshev()], method=Tseng()
    )
    assert (study.mesh_independent, study.converging) == (True, True)
    assert np.isnan(study.orders).all()


def failing_on(size, error):
    def A(x):
        if x.space.size == size:
            raise error
        return DECAY.A(x)

    return fs.Inclusion(A)


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_a_failing_level_is_recorded(n_jobs):
    study = fs.refine(failing_on(128, OSError("no luck")), GRIDS, n_jobs=n_jobs)
    assert study.failures == [None, None, None, "OSError: no luck"]
    assert [r and r.converged for r in study.results] == [True, True, True, None]
    assert study.mesh_independent is None
    assert "no luck" in str(study.table())


def test_if_every_level_fails_the_error_is_raised():
    with pytest.raises(TypeError, match="returned None"):
        fs.refine(fs.Inclusion(lambda x: None), GRIDS)


def test_ctrl_c_keeps_the_finished_levels():
    study = fs.refine(failing_on(64, KeyboardInterrupt()), GRIDS)
    assert study.failures == [None, None, "interrupted", "interrupted"]
    assert study.results[1].converged


def same_results(a, b):
    return a.iterations == b.iterations and all(
        (r.x - s.x).norm() == 0 for r, s in zip(a.results, b.results, strict=True)
    )


def test_parallel_runs_give_the_serial_results():
    problem, spaces = CASES["obstacle"].problem, [*CELLS, Chebyshev(16)]
    method = Tseng(step=lambda n: 0.4)
    assert same_results(*(fs.refine(problem, spaces, method=method, n_jobs=n) for n in (1, 2)))


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
@pytest.mark.slow
def test_on_a_dask_cluster(tmp_path):
    from distributed import Client, LocalCluster

    def A(x):
        (tmp_path / str(os.getpid())).touch()
        return x + V(x) - 1

    def dying(x):
        if x.space.size == 32:
            time.sleep(0.5)  # so that the other level is safe
            os._exit(1)
        return x

    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "worker_dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0", "allowed_failures": 0},
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        remote = fs.refine(fs.Inclusion(A), CELLS, n_jobs=-1)
        lock = threading.Lock()
        stuck = fs.refine(fs.Inclusion(lambda x: lock and x), GRIDS, n_jobs=-1)
        deadly = fs.refine(fs.Inclusion(dying), GRIDS[:2], exact=0, n_jobs=-1)
    assert not (tmp_path / str(os.getpid())).exists()
    assert same_results(remote, fs.refine(DECAY, CELLS))
    assert [bool(failure) for failure in deadly.failures] == [False, True]
    assert all(stuck.failures)


def test_compare():
    def mine(problem, x_prev, x):
        while True:
            yield (x := x - 0.5 * problem.A(x))

    runs = fs.compare(
        DECAY,
        CELLS[:2],
        [mine, ForwardBackward(0.5), ForwardBackward(1e-3)],
        [0, np.sin],
        measure=lambda x: fs.distance(x, EXACT),
        max_iter=40,
    )
    assert (runs.starts, len(runs.results)) == (["0", "sin"], 12)
    counts = runs.table("iterations").rows
    assert counts[0][1:] == counts[1][1:]
    assert counts[2][1] == "40 (max_iter)"
    assert runs.table().column("measure")[0] == pytest.approx(fs.distance(runs["mine"].x, EXACT))
    assert np.array_equal(runs.plot(start="sin").lines[0].get_ydata(), runs["mine", "sin"].history)
    with pytest.raises(KeyError, match="Did you mean 'mine'"):
        runs["mien"]


def test_plots_draw_the_studys_numbers_on_the_given_axes():
    study, ax = fs.refine(DECAY, CELLS, exact=EXACT, tol=1e-12), Figure().subplots(4)
    kinds = ("errors", "iterations", "history", "solution")
    assert [study.plot(kind, ax=axes) for kind, axes in zip(kinds, ax, strict=True)] == list(ax)
    assert list(ax[0].lines[0].get_ydata()) == study.errors
    assert ax[0].texts[0].get_text() == "$n^{-3}$"
    assert list(ax[1].lines[0].get_ydata()) == study.iterations
    assert len(ax[2].lines) == len(ax[3].lines) == 4


def test_a_progress_bar_only_on_a_terminal(capsys, monkeypatch):
    fs.refine(DECAY, GRIDS)
    assert capsys.readouterr() == ("", "")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    fs.refine(DECAY, GRIDS)
    assert "4/4" in capsys.readouterr().err


def test_levels_that_all_miss_a_kink_are_not_flattered():
    """The kink at ln 1.5 lies between an edge and the first node on 32 and on 64 cells."""
    case = CASES["obstacle"]
    study = fs.refine(case.problem, [PiecewisePolynomial(n) for n in (16, 32, 64)])
    assert fs.distance(study.results[1].x, study.results[2].x) < 1e-8
    assert 0.5 < study.errors[-1] / fs.distance(study.results[-1].x, case.exact) < 2


@pytest.mark.parametrize("name", ["obstacle", "soft-threshold"])
@pytest.mark.parametrize("backend", [Chebyshev, PiecewisePolynomial, QuadratureGrid])
def test_estimates_at_a_kink(name, backend):
    case = CASES[name]
    study = fs.refine(case.problem, [backend(n) for n in (11, 23, 47)], method=Tseng())
    true = [fs.distance(result.x, case.exact) for result in study.results]
    assert study.errors == pytest.approx(true, rel=0.3)


def test_solutions_that_are_next_to_zero_are_not_called_divergent():
    problem = fs.VariationalInequality(lambda x: (x + V(x)) / (1 + x.norm() ** 2), fs.Ball(0, 2))
    erratic = {"stop": lambda state: state.x.norm() < 1e-6 * (1 + state.x.space.size % 3)}
    study = fs.refine(problem, GRIDS, exact=0, method=Tseng(), x0=1, **erratic)
    assert max(study.errors) < 4e-6
    assert study.converging is not False


def test_levels_that_never_move_are_not_called_convergent():
    study = fs.refine(fs.Inclusion(lambda x: 1e-9 * DECAY.A(x)), GRIDS, method=Tseng())
    assert study.converging is None
    assert study.errors == pytest.approx([0.6575] * 4, rel=0.2)


def test_a_space_that_cannot_be_allocated_is_one_failure():
    class Vast(QuadratureGrid):
        @property
        def vectors(self):
            raise MemoryError("too large")

    study = fs.refine(DECAY, [*GRIDS, Vast(256)], exact=EXACT)
    assert study.failures == [None] * 4 + ["MemoryError: too large"]
    assert "too large" in str(study.table())


def test_the_usual_tables(tmp_path):
    def heavy(problem, x_prev, x):
        while True:
            x_prev, x = x, (x + x_prev - problem.A(x)) / 2
            yield x

    problems = {
        "zero": fs.Inclusion(lambda x: x),
        "one": (fs.Inclusion(lambda x: x - 1), {"measure": {"error": lambda x: (x - 1).norm()}}),
    }
    measures = {"error": fs.Element.norm, "mean": fs.Element.integral}
    runs = fs.compare(problems, Chebyshev(4), [heavy], [(8, -2)], measure=measures, max_iter=3)
    runs.save(tmp_path / "runs.npz")
    for each in (runs, fs.load(tmp_path / "runs.npz")):
        assert (each.problems, each.starts) == (["zero", "one"], ["(8, -2)"])
        assert each.table("error", after=[1, 2]).rows[0][1:] == pytest.approx((4, 1, 3.5, 1.5))
        assert each.table("error", after=9).rows[0][1] == "2 (n = 3)"
        table = each.table(["iterations", "mean"])
        assert table.columns[1:3] == ("zero, (8, -2): iterations", "zero, (8, -2): mean")
        assert table.rows[0][1:] == ("3 (max_iter)", pytest.approx(2), "3 (max_iter)", None)
        line = each.plot(problem="one", against="time").lines[0]
        assert list(line.get_xdata()) == list(each["heavy", "(8, -2)", each.spaces[0], "one"].times)


def test_a_pair_on_a_product_is_an_element_unless_it_cannot_be():
    H, problem = fs.Product(Chebyshev(2), Chebyshev(2)), fs.Inclusion(lambda x: x)
    starts = [(3, 4), ((0, 0), (3, 4)), {"x0": 0, "x1": (3, 4)}]
    runs = fs.compare(problem, H, [Tseng()], starts, max_iter=0)
    assert [result.residual for result in runs.results.values()] == pytest.approx([5] * 3)
