"""From samples to a function, against SciPy's spline and the best α in hindsight."""

import numpy as np
import pandas
import pytest
from scipy.interpolate import make_smoothing_spline

import funcspace as fs
from discretizations import PiecewisePolynomial

V = fs.Volterra()


def noisy_sine(seed=0, count=200):
    random = np.random.default_rng(seed)
    t = np.sort(random.uniform(0, 6, count))
    return t, np.sin(t) + 0.05 * random.standard_normal(count)


def bump(r):
    return (1 + np.cos(np.pi * r / 3)) * (abs(r) < 3)


HANSEN = {
    "phillips": (lambda t, s: bump(t - s), bump, (-6, 6), (-6, 6)),
    "shaw": (
        lambda t, s: ((np.cos(s) + np.cos(t)) * np.sinc(np.sin(s) + np.sin(t))) ** 2,
        lambda s: 2 * np.exp(-6 * (s - 0.8) ** 2) + np.exp(-2 * (s + 0.5) ** 2),
        (-np.pi / 2, np.pi / 2),
        (-np.pi / 2, np.pi / 2),
    ),
    "baart": (lambda t, s: np.exp(t * np.cos(s)), np.sin, (0, np.pi), (0, np.pi / 2)),
}


@pytest.mark.parametrize("is_told", [False, True])
@pytest.mark.parametrize("name", HANSEN)
@pytest.mark.slow
def test_alpha_is_near_the_best(name, is_told):
    kernel, exact, domain, (start, end) = HANSEN[name]
    t, s = (
        a + (b - a) * (np.arange(n) + 0.5) / n for a, b, n in ((start, end, 64), (*domain, 600))
    )
    matrix = kernel(t[:, None], s) * np.sqrt(s[1] - s[0])
    x = exact(s) * np.sqrt(s[1] - s[0])
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    noise, alphas = 0.01 * np.sqrt(np.mean((matrix @ x) ** 2)), np.logspace(-8, 3, 111)[:, None]
    K, H, errors, best = fs.Fredholm(kernel), PiecewisePolynomial(16, 3, domain), [], []
    for draw in np.random.default_rng(1).standard_normal((20, 64)):
        y = matrix @ x + noise * draw
        every = (values * (y @ left) / (values**2 + alphas)) @ right
        best.append(np.linalg.norm(every - x, axis=1).min())
        told = noise if is_told else None
        errors.append(
            fs.distance(fs.fit(K, t, y, penalty=fs.SquaredNorm(), noise=told, space=H).x, exact)
        )
    assert np.median(errors) <= 2 * np.median(best)
    assert max(np.divide(errors, best)) <= 4


@pytest.mark.parametrize("alpha", [1e-4, 0.1, 100])
def test_the_derivative_of_the_smoothing_spline(alpha):
    t, y = noisy_sine()
    levels = np.linspace(0.5, 2, len(t))
    for noise, weights in ((None, None), (levels, levels**-2.0)):
        spline = make_smoothing_spline(t, y, weights, alpha)
        result = fs.fit(V, t, y, offset=True, alpha=alpha, noise=noise)
        assert result.x(t) == pytest.approx(spline(t, 1), abs=1e-6)
        assert result.fitted == pytest.approx(spline(t), abs=1e-6)
    smooth = fs.fit(fs.Identity(), t, y, penalty=fs.Roughness(order=2), alpha=alpha)
    error = fs.distance(smooth.x, fs.Function(make_smoothing_spline(t, y, lam=alpha), t))
    assert error <= smooth.error_estimate + 1e-6 < 1e-2


def test_the_chosen_alpha_beats_the_splines_own():
    ours, theirs = [], []
    for seed in range(10):
        t, y = noisy_sine(seed)
        grid = np.linspace(t[0], t[-1], 400)
        ours.append(np.linalg.norm(fs.fit(V, t, y, offset=True).x(grid) - np.cos(grid)))
        theirs.append(np.linalg.norm(make_smoothing_spline(t, y)(grid, 1) - np.cos(grid)))
    assert np.median(ours) <= np.median(theirs)


@pytest.mark.parametrize(
    "options", [{}, {"constraint": fs.Box(lower=0)}, {"penalty": fs.TotalVariation()}], ids=str
)
def test_units_do_not_matter(options):
    t, y = noisy_sine(count=60)
    plain = fs.fit(V, t / 4, y + t, offset=True, **options)
    other = fs.fit(V, 1958 + 1e3 * t / 4, 1e-9 * (y + t + 300), offset=True, **options)
    assert other.x(1958 + 1e3 * t[1:-1] / 4) * 1e12 == pytest.approx(plain.x(t[1:-1] / 4), abs=1e-3)


@pytest.mark.parametrize(
    "penalty", [fs.Roughness(), fs.TotalVariation(), fs.L1Norm(), fs.Entropy()], ids=repr
)
def test_each_penalty_fits_to_the_noise_within_a_bound(penalty):
    t = np.linspace(0, 6, 150)
    y = np.clip(t - 2, 0, 2) + 0.02 * np.random.default_rng(0).standard_normal(150)
    result = fs.fit(V, t, y, penalty=penalty, constraint=fs.Box(0, 1.1))
    values = result.x(np.linspace(0, 6, 5000))
    assert -1e-9 <= values.min() <= values.max() <= 1.1 + 1e-9
    assert np.std(result.fitted - np.clip(t - 2, 0, 2)) < 0.02


def test_the_error_estimate_covers_the_mesh():
    t, y = noisy_sine(count=50)
    options = {"offset": True, "alpha": 0.01, "constraint": fs.Box(lower=-0.5)}
    result = fs.fit(V, t, y, **options)
    fine = fs.fit(V, t, y, space=PiecewisePolynomial(20, 3, t), **options)
    assert fs.distance(result.x, fine.x) <= 3 * result.error_estimate < 0.05


def test_columns_as_people_have_them(tmp_path):
    t, y = noisy_sine(count=40)
    table = pandas.DataFrame({"t": [*t[::-1], 3.0, None], "y": [*y[::-1], None, 1.0]})
    result = fs.fit(V, table["t"], table["y"], offset=True)
    assert result.fitted[:40] == pytest.approx(fs.fit(V, list(t), y, offset=True).fitted[::-1])
    assert np.isnan(result.fitted[40:]).all()
    repeated = fs.fit(
        fs.Identity(), [0, 1, 1, 2, 3], np.ma.masked_equal([0, 1, 3, 2, 2], -1), alpha=1e-9
    )
    assert repeated.x(1) == pytest.approx(2)
    assert result.plot().shape == (2, 2)
    result.save(tmp_path / "fit.npz")
    loaded = fs.load(tmp_path / "fit.npz")
    assert (loaded.alpha, loaded.rule, (loaded.x - result.x).norm()) == (
        result.alpha,
        result.rule,
        0,
    )
    assert np.array_equal(loaded.fitted, result.fitted, equal_nan=True)


@pytest.mark.parametrize("y", [np.zeros(20), np.arange(20.0)], ids=["zero", "line"])
def test_data_with_no_noise(y):
    assert fs.fit(V, np.arange(20), y, offset=True).x(7.5) == pytest.approx(y[1], abs=1e-9)


def test_a_model_that_cannot_fit_gives_a_warning():
    with pytest.warns(UserWarning, match="cannot fit"):
        fs.fit(V, *noisy_sine(count=60), offset=True, constraint=fs.Box(lower=0))


@pytest.mark.parametrize(
    ("t", "y", "words"),
    [
        (range(5), range(6), "one length"),
        (range(5), list("abcde"), "y"),
        (range(5), [0, 1, np.inf, 3, 4], "infinite in row 2"),
        ([1, 2, 2, 3], [1, 2, 3, 4], "4 or more"),
        (pandas.date_range("2020", periods=5), range(5), "timedelta64"),
    ],
)
def test_bad_data(t, y, words):
    with pytest.raises((ValueError, TypeError), match=words):
        fs.fit(V, t, y)


def test_copied_rows_are_not_taken_for_a_lack_of_noise():
    t, y = noisy_sine(count=100)
    result = fs.fit(V, np.append(t, t[:20]), np.append(y, y[:20]), offset=True)
    assert result.noise == pytest.approx(0.05, rel=0.3)


@pytest.mark.parametrize(
    ("count", "options", "words"),
    [
        (6, {"offset": True}, "too few"),
        (100, {}, "cannot fit"),
        (100, {"offset": True, "noise": 5}, "far less noise"),
        (100, {"offset": True, "noise": 0.02}, "given noise|cannot fit"),
    ],
)
def test_a_doubtful_noise_level_gives_a_warning(count, options, words):
    t, y = noisy_sine(count=count)
    with pytest.warns(UserWarning, match=words):
        fs.fit(V, t, y + 5, **options)


def test_a_start_that_the_operator_cannot_have_gives_a_warning():
    t, y = noisy_sine()
    with pytest.warns(UserWarning, match="a slope at t"):
        fs.fit(V @ V, t, y, offset=True)
    with pytest.warns(UserWarning, match="offset=True"):
        fs.fit(V, t, y + 0.4, domain=(0, 6))
    level_start = fs.fit(V @ V, t, y - np.sin(t) + np.cos(t), offset=True, domain=(0, 6))
    assert level_start.x(3) == pytest.approx(-np.cos(3), abs=0.15)


def test_a_pointwise_penalty_cannot_smooth():
    with pytest.warns(UserWarning, match="between the samples"):
        fs.fit(fs.Identity(), *noisy_sine(count=30), penalty=fs.L1Norm(), alpha=0.1)


@pytest.mark.parametrize("seed", range(3))
def test_a_step_does_not_hide_the_noise_from_total_variation(seed):
    times = np.linspace(0, 10, 200)
    noise = 0.05 * np.random.default_rng(seed).standard_normal(200)
    result = fs.fit(fs.Identity(), times, (times > 4) + noise, penalty=fs.TotalVariation())
    assert result.noise == pytest.approx(noise.std(), rel=0.2)
    assert np.std(result.fitted - (times > 4)) < 0.6 * noise.std()


def _uneven(seed):
    generator = np.random.default_rng(seed)
    return np.sort(generator.uniform(0, 1, 150)), generator.standard_normal(150)


def test_a_singular_pattern_does_not_crash_the_sparse_solver():
    times, noise = _uneven(1)
    data = 1.0 * (times > 0.3) - 0.6 * (times > 0.7) + 0.01 * noise
    result = fs.fit(fs.Volterra(), times, data, penalty=fs.L1Norm(), offset=True)
    assert np.std(result.fitted - data) < 0.012


def test_total_variation_keeps_x_small_between_nearly_exact_samples():
    times, noise = _uneven(1)
    data = np.maximum(times - 0.3, 0) - 0.6 * np.maximum(times - 0.7, 0) + 1e-5 * noise
    penalty = fs.TotalVariation()
    result = fs.fit(fs.Volterra(), times, data, penalty=penalty, offset=True, alpha=6.7e-9)
    assert fs.distance(result.x, lambda t: 1.0 * (t > 0.3) - 0.6 * (t > 0.7)) < 0.1
