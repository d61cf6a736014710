"""Typing a problem: how it prints, and the mistakes that are refused before any solve."""

import math
import pickle

import numpy as np
import pytest

import funcspace as fs
from discretizations import Chebyshev

t, u, v = fs.Function(lambda t: t), fs.Unknown("u"), fs.Unknown("v")
T = fs.UnknownNumber("T", start=2)


@pytest.mark.parametrize(
    ("formula", "text", "latex"),
    [
        (u.diff(2) - 4 * u, "u″ − 4·u", r"{u''} - 4 \cdot u"),
        (u - (v - 1), "u − (v − 1)", r"u - \left(v - 1\right)"),
        (
            ((1 + t) * u.diff()).diff(),
            "((t + 1)·u′)′",
            r"{\left(\left(t + 1\right) \cdot {u'}\right)'}",
        ),
        ((u**2).integral() / T, "(∫u²)/T", r"\frac{\int {u}^{2}}{T}"),
        (np.sqrt(abs(u.diff()(1))), "sqrt(|u′(1)|)", r"\sqrt{|{u'}(1)|}"),
    ],
    ids=range(5),
)
def test_a_formula_prints_as_it_was_typed(formula, text, latex):
    assert (repr(formula), formula._repr_latex_()) == (text, f"${latex}$")


def test_a_problem_prints_its_conditions_and_its_domain():
    problem = fs.Problem([u.diff() + fs.L1Norm()(u) == 0, u(0) == 1, u(T) == 0], domain=(0, T))
    first, *others = repr(problem).splitlines()
    assert first.startswith("u′ + L1Norm(") and first.endswith("(u) ∋ 0")
    assert others == ["u(0) = 1", "u(T) = 0", "t ∈ (0, T)"]
    assert r"\ni" in problem._repr_latex_()
    assert repr(pickle.loads(pickle.dumps(problem))) == repr(problem)


MISTAKES = {
    "too few conditions: the problem has 1, and needs 2": lambda: fs.Problem(
        [u.diff(2) == 1, u(0) == 0]
    ),
    "too many conditions: the problem has 1, and needs 0": lambda: fs.Problem([u == t, u(0) == 0]),
    r"needs 2 \(1 for u′, 1 for T\)": lambda: fs.Problem([u.diff() == T, u(0) == 0]),
    "v is in no equation": lambda: fs.Problem([u.diff() == 1, v(0) == 0]),
    "one equation between functions for each": lambda: fs.Problem([u == v]),
    "2 different unknowns have the name 'u'": lambda: fs.Problem([u == fs.Unknown("u")]),
    "point 2 lies outside": lambda: fs.solve_adaptive(fs.Problem([u.diff() == 1, u(2) == 0])),
    "a == b == c": lambda: u(0) == u(1) == 0,
    "0 <= u <= 1": lambda: 0 <= u <= 1,
    "np.where": lambda: 1 if u > 0 else 0,
    "np.sin": lambda: math.sin(u),
    "plain True": lambda: fs.Problem([u == 1, True]),
    "inequality": lambda: fs.Problem([u.diff() == 1, u(0) <= 1]),
    "is `== 0` missing": lambda: fs.Problem([u - 1]),
    "differentiate first": lambda: u(0).diff(),
    "only the right end": lambda: fs.Problem([u == 1], domain=(T, 3)),
    "fs.Problem": lambda: fs.L2(Chebyshev(4))(1).diff(),
    "default method or Newton": lambda: fs.solve(
        fs.Problem([u == 1]), Chebyshev(4), method=fs.methods.Tseng()
    ),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_is_named(message):
    with pytest.raises((TypeError, ValueError), match=message):
        MISTAKES[message]()


def test_a_formula_of_many_terms_costs_no_stack():
    problem = fs.Problem([sum(u / 10_000 for _ in range(10_000)) == 2])
    assert repr(problem).count("u") == 10_000
    result = fs.solve(pickle.loads(pickle.dumps(problem)), Chebyshev(4))
    assert fs.distance(result.x, 2) < 1e-12
