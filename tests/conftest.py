import gc
import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the workers fill the cores already

import matplotlib
import pytest
from backends import ALL, FIXED, PLANAR, THREE, UNEVEN
from hypothesis import HealthCheck, settings

import funcspace as fs

gc.set_threshold(100_000)  # each full collection walks all the libraries that the tests have loaded
matplotlib.use("Agg")
settings.register_profile(
    "quick",
    derandomize=True,
    max_examples=8,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("quick")


@pytest.fixture(params=ALL)
def backend(request):
    """A function from a domain to a discretization, for every backend and rule."""
    return ALL[request.param]


@pytest.fixture(params=[*ALL, *PLANAR])
def any_space(request):
    """L² on every backend, of an interval or of a region."""
    name = request.param
    return fs.L2(PLANAR[name]() if name in PLANAR else ALL[name](UNEVEN))


@pytest.fixture(params=FIXED)
def fixed_backend(request):
    return FIXED[request.param]


@pytest.fixture(params=[*THREE, "adaptive"])
def make(request):
    """A function from a domain to a space, for each of the four backends; no node is at an end."""
    return lambda domain=(0, 1): fs.L2(ALL[request.param](domain))


@pytest.fixture
def H(make):
    return make()


@pytest.fixture(autouse=True)
def close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")
