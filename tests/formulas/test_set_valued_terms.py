"""Obstacles, friction and stops in a stated problem, with their switches and point forces."""

import numpy as np
import pytest
from test_equations import check, solved

import funcspace as fs

t, u, v = fs.Function(lambda t: t), fs.Unknown("u"), fs.Unknown("v")
du, ddu, nearest_end = u.diff(), u.diff(2), np.minimum(t, 1 - t)
HELD = [u(0) == 0, u(1) == 0]
CLAMPED = [*HELD, du(0) == 0, du(1) == 0]


def masses(result, term):
    return np.array(list(result.point_masses(term).items()))


def test_a_stop_at_one_end():
    stop = fs.Box(upper=0.5)(u(1))
    result = solved([-ddu + u == 4, u(0) == 0, du(1) + stop == 0])
    assert (result[u(1)], result[stop]) == pytest.approx((0.5, 1.19195098629), abs=1e-9)


def test_a_membrane_on_a_floor():
    floor, a = fs.Box(lower=-0.5)(u), 8**-0.5
    result = solved([-ddu + 8 + floor == 0, *HELD])
    check(result, u, 4 * np.maximum(a - nearest_end, 0) ** 2 - 0.5)
    assert result.switches(floor) == pytest.approx([a, 1 - a], abs=1e-9)
    assert not result.point_masses(floor) and result[floor](0.5) == pytest.approx(-8)


def test_a_membrane_on_a_tent():
    tent = fs.Box(lower=0.3 - 2 * abs(t - 0.37))(u)
    result = solved([-ddu + tent == 0, *HELD])
    assert masses(result, tent) == pytest.approx(np.array([[0.37, -0.3 / 0.37 - 0.3 / 0.63]]))
    assert result.switches(tent) == pytest.approx([0.37])


def test_a_beam_on_a_floor():
    floor, a = fs.Box(lower=-1)(u), (72 / 2000) ** 0.25
    conditions, z = [u.diff(4) + 2000 + floor == 0, *CLAMPED], np.maximum(1 - nearest_end / a, 0)
    result = solved(conditions)
    check(result, u, -1 + 4 * z**3 - 3 * z**4)
    assert result.switches(floor) == pytest.approx([a, 1 - a], abs=1e-9)
    assert masses(result, floor)[:, 1] == pytest.approx([-2000 * a / 3] * 2, rel=1e-8)
    with pytest.raises(ValueError, match="u⁗ has point masses"):
        result[u.diff(4).integral()]
    assert solved(conditions, x0=result).iterations < result.iterations / 4


def test_a_beam_that_touches_the_floor_at_one_point():
    floor = fs.Box(lower=-1)(u)
    result = solved([u.diff(4) + 600 + floor == 0, *CLAMPED])
    assert masses(result, floor) == pytest.approx(np.array([[0.5, 192 - 300]]))


def test_one_force_between_two_membranes():
    contact, a = fs.Box(lower=0)(u - v), 8**-0.5
    ends = [u(0) == 0.5, u(1) == 0.5, v(0) == 0, v(1) == 0]
    result = solved([-ddu + 8 + contact == 0, -v.diff(2) - contact == 0, *ends])
    check(result, u - v, 4 * np.maximum(a - nearest_end, 0) ** 2)
    assert result[contact](0.5) == pytest.approx(-4)


def test_a_spring_with_dry_friction_comes_to_rest():
    friction = fs.L1Norm(0.3)(du)
    result = solved([ddu + u + friction == 0, u(0) == 2, du(0) == 0], (0, 12))
    assert result[u(12)] == pytest.approx(-0.2, abs=1e-9)
    assert result.switches(friction) == pytest.approx(np.pi * np.arange(1, 4), abs=1e-8)


def test_a_plug_flow():
    result = solved([-(du + fs.L1Norm(0.3)(du)).diff() == 2, *HELD])
    check(result, u, 0.35**2 - np.maximum(0.35 - nearest_end, 0) ** 2)


def test_complementarity():
    sign = fs.Box(lower=0)(u)
    result = solved([u - np.sin(7 * t) + sign == 0])
    check(result, u, np.maximum(np.sin(7 * t), 0))
    assert result.switches(sign) == pytest.approx([np.pi / 7, 2 * np.pi / 7])
