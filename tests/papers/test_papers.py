import numpy as np
import pytest
from backends import ALL, THREE

import funcspace as fs
from discretizations import AdaptiveChebyshev, Chebyshev, PiecewisePolynomial, QuadratureGrid
from funcspace.methods import parts
from funcspace.papers import REPRODUCTIONS, Options, in_l2, tan_cho
from funcspace.papers import le_mazgouri_thera as le

COMPUTED_TABLE_2 = [
    [13, 20, 26, 20],
    [6, 8, 12, 10],
    [6, 9, 14, 12],
    [16, 24, 34, 26],
    [19, 26, 32, 26],  # the paper prints 20 for the first
    [22, 36, 49, 34],
    [10, 13, 20, 18],
    [25, 32, 40, 34],
]


def rows_of(name, **options):
    table = REPRODUCTIONS[name](Options(**options)).table
    return [dict(zip(table.columns, row, strict=True)) for row in table.rows]


@pytest.mark.parametrize(
    "backend",
    [
        Chebyshev(8),
        PiecewisePolynomial(32),
        QuadratureGrid(512),
        pytest.param(AdaptiveChebyshev(), marks=pytest.mark.slow),
    ],
    ids=repr,
)
def test_table_2(backend):
    runs = tan_cho.table_2([backend])
    assert [
        [runs[name, start].iterations for start in runs.starts] for name in runs.methods
    ] == COMPUTED_TABLE_2
    assert runs["TC 3.1"].history[18:] == pytest.approx([8e-4, 0], abs=5e-5)


def test_the_one_difference_is_marked():
    marked = [row for row in rows_of("tan-cho-5.2") if row["differs"]]
    assert [(row["method"], row["published"], row["grid"]) for row in marked] == [
        ("TC 3.1", 20, 19)
    ]


def counts(method, max_iter=49):
    def stop(state):
        return tan_cho.feasibility_error(state.x) < 1e-5

    runs = fs.compare(
        tan_cho.SPLIT_FEASIBILITY,
        Chebyshev(32),
        [method],
        tan_cho.STARTS,
        stop=stop,
        max_iter=max_iter,
    )
    return [result.iterations for result in runs.results.values()]


@pytest.mark.parametrize(
    ("is_mann", "expected"), [(True, [6, 9, 14, 13]), (False, [17, 25, 34, 27])]
)
def test_the_misprinted_correction_misses_the_table(is_mann, expected):
    def as_printed(problem, x_prev, x):
        step = 1.0
        for n in range(1, 50):
            w, alpha = parts.bounded_inertia(x, x_prev, 0.5, 100 / (n + 1) ** 2), 1 / (n + 1)
            trial = parts.trial_step(problem, w, step)
            z = trial.y - step * (problem.A(trial.y) - problem.A(x))
            x_prev, x = (
                x,
                parts.mann(z, w, alpha, None) if is_mann else parts.viscosity(z, x / 2, alpha),
            )
            step = parts.adaptive_step(trial, 0.5, step)
            yield x

    assert counts(as_printed) == expected


def test_the_49_of_gtv_is_the_cap():
    assert counts(tan_cho.algorithms(4 / np.pi**2)["GTV 3"], 100)[2] == 54


def test_table_1_has_the_published_order():
    medians = {
        row["method"]: row["median"] for row in rows_of("tan-cho-5.1", draws=3) if row["m"] == 10
    }
    assert medians["Alg. 3.2"] < medians["Alg. 3.1"] < medians["TC 3.1"]
    assert medians["Alg. 3.3"] < medians["Alg. 3.4"] < medians["GT 2"]


@pytest.mark.slow
def test_table_3_is_within_a_factor_of_the_published():
    assert all(
        1 / 1.5 < row["published"] / row["median"] < 1.5 for row in rows_of("tan-cho-5.3", draws=1)
    )


@pytest.mark.parametrize("name", ["zhang-5.1", pytest.param("zhang-5.2", marks=pytest.mark.slow)])
def test_more_inertia_takes_fewer_steps(name):
    gains = [row["gain"] for row in rows_of(name, draws=3 if name == "zhang-5.1" else 1)[-4:]]
    assert gains == sorted(gains)
    assert gains[-1] > 3


@pytest.mark.slow
def test_mokabas_printed_settings_fail_where_admissible_ones_work():
    admissible, printed, _ = rows_of("mokaba-4.1", draws=1)
    assert (admissible["unfinished"], printed["unfinished"]) == (0, 1)
    assert admissible["objective / optimum"] == pytest.approx(1, abs=0.01)
    assert printed["objective / optimum"] > 1e3
    assert all(row["residual"] < 1e-3 for row in rows_of("mokaba-4.2", draws=1)[::3])


def test_le_example_5_1():
    rows = rows_of("le-5.1")
    assert [rows[i]["steps"] for i in (0, 1, 3, -2, -1)] == [176, 156, 113, 1, 1]
    assert (rows[0]["x"], rows[3]["x"]) == ("(0.7, 2.6, 2.7)", "(1.21429, 1.57143, 3.21429)")
    assert max(row["distance to the line"] for row in rows) < 1e-6


@pytest.mark.parametrize(("v", "eigenvalue"), [(le.V1, -0.082), (le.V2, -1.37)])
def test_neither_pair_of_example_5_1_is_monotone(v, eigenvalue):
    product = np.arange(1, 10).reshape(3, 3).T @ (v.to_scipy(le.R3) @ np.eye(3))
    assert np.linalg.eigvalsh(product + product.T)[0] / 2 == pytest.approx(eigenvalue, rel=0.01)
    x, y = fs.check_monotone_pair(le.LINEAR.A, v, le.R3).counterexample
    assert (le.LINEAR.A(x) - le.LINEAR.A(y)).inner(v(x - y)) < 0


def test_le_example_5_2():
    table = REPRODUCTIONS["le-5.2"](Options()).table
    assert table.column("steps")[:5] == [39, 34, 28, 25, 32]
    assert "(-0.05975049, -0.19361487, -0.16373518)" in table.notes[0]


@pytest.mark.parametrize("name", ["zhang-l2", "mokaba-l2", "le-l2"])
def test_our_l2_examples_are_mesh_independent(name):
    table = REPRODUCTIONS[name](Options()).table
    assert [note.partition(": ")[2] for note in table.notes] == [
        "mesh_independent is True, converging is True."
    ] * 3


@pytest.mark.parametrize(
    "case", [in_l2.string_on_an_obstacle, in_l2.sparse_deconvolution, in_l2.indefinite_equation]
)
def test_their_solutions_are_right(case):
    exact = case().exact
    assert case().problem.residual(fs.L2(AdaptiveChebyshev())(exact)) < 1e-12


@pytest.mark.parametrize("backend", THREE)
def test_the_integral_equation_is_not_monotone_but_its_pair_is(backend):
    F, H = in_l2.indefinite_equation().problem.A, ALL[backend]()
    assert not fs.check_monotone(F, H)
    assert fs.check_monotone_pair(F, in_l2.REFLECTION, H)


def test_the_four_applications_of_tan_and_cho(H):
    """Corollaries 4.1 to 4.4: each algorithm on the kind of problem that the paper gives it."""
    V, m = fs.Volterra(), fs.methods
    shrinkage = fs.Minimization(fs.LeastSquares(fs.Identity(), np.exp), fs.L1Norm(0.5))
    for method, problem, limit in [
        (m.ViscosityContraction(), fs.Minimization(fs.SquaredNorm(), fs.Hyperplane(1, 2)), 2),
        (m.MannContraction(), fs.VariationalInequality(lambda x: x - 3, fs.Ball(0, 1)), 1),
        (m.MannTseng(), fs.SplitFeasibility(V, fs.HalfSpace(-1, -1), fs.Ball(0, 5)), 1),
        (m.ViscosityTseng(), shrinkage, lambda t: np.exp(t) - 0.5),
    ]:
        result = fs.solve(problem, H, method=method, stop=lambda state: state.n == 300)
        assert fs.distance(result.x, limit) < 0.03


def test_the_corollaries_and_schemes_reach_their_solutions():
    assert [row["error"] < 0.03 for row in rows_of("tan-cho-4")] == [True, True]
    assert [row["error"] < 1e-7 for row in rows_of("le-schemes")] == [True, True]
