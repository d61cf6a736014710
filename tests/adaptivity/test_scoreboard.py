"""A quick part of benchmarks/scoreboard.py: the first problem of each family."""

import importlib
import sys
from pathlib import Path

import pytest

sys.path.append(str(Path(__file__).parents[2] / "benchmarks"))
scoreboard = importlib.import_module("scoreboard")
FIRST = {name.split()[0]: case for name, case in reversed(list(scoreboard.cases(0)))}


@pytest.mark.parametrize("tol", scoreboard.TOLERANCES)
@pytest.mark.parametrize("family", FIRST)
def test_the_tolerance_is_reached(family, tol):
    expected = "refused" if family == "unsolvable" else "reached"
    assert scoreboard.run(FIRST[family], tol).verdict == expected
