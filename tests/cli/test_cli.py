import os
import subprocess
import sys
from pathlib import Path

import pytest

import funcspace as fs
from funcspace.cli import main
from funcspace.papers import REPRODUCTIONS

OWN = """
import numpy as np
import funcspace as fs
V = fs.Volterra()
problem = fs.Inclusion(lambda x: x + V(x) - 1)
domain = (0, 2)
def exact(t):
    return np.exp(-t)
def damped(problem, x_prev, x):
    while True:
        yield (x := x - 0.4 * problem.A(x))
"""


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("own.py").write_text(OWN)
    Path("broken.py").write_text("problem = 1 +")


def test_the_main_command_needs_no_display_and_no_unicode():
    environment = os.environ | {"DISPLAY": "", "MPLBACKEND": "TkAgg", "PYTHONIOENCODING": "ascii"}
    command = [sys.executable, "-m", "funcspace", "reproduce", "tan-cho-5.2"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert (done.returncode, "31 of 32" in done.stdout) == (0, True)
    assert sorted(os.listdir("funcspace-output")) == [
        "tan-cho-5.2-convergence.png",
        "tan-cho-5.2.csv",
    ]


def test_list(capsys):
    assert main(["list"]) == 0
    assert {*REPRODUCTIONS, "obstacle"} <= set(capsys.readouterr().out.split())


@pytest.mark.parametrize(
    "options",
    [
        "--method damped --jobs 2 --degree 1",
        "--backend grid --rule trapezoid --sizes 8,16,32 --method Tseng(step=0.3)",
    ],
)
def test_a_study_of_ones_own_problem(options):
    assert main(["study", "own.py:problem", "--output", "out", *options.split()]) == 0
    study = fs.load("out/own.npz")
    assert study.spaces[0].domain == (0, 2)
    assert study.orders[-1] == pytest.approx(2, abs=0.15)
    assert {path.suffix for path in Path("out").iterdir()} == {
        ".npz",
        ".csv",
        ".md",
        ".tex",
        ".png",
    }


def test_a_built_in_study(capsys):
    assert main(["study", "obstacle", "--backend", "chebyshev", "--method", "tseng"]) == 0
    assert "mesh_independent: True" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "required"),
        ("reproduce tan-cho-52", "Did you mean 'tan-cho-5.2'"),
        ("reproduce le-5.1 --output own.py", "own.py"),
        ("reproduce le-5.1 --draws 0", "--draws must be"),
        ("study obstcle", "Did you mean 'obstacle'"),
        ("study missing.py:problem", "no file missing.py"),
        ("study own.py:problme", "Did you mean 'problem'"),
        ("study own.py:V", "must be a problem"),
        ("study broken.py", "SyntaxError"),
        ("study decay --method Tsneg", "Did you mean 'Tseng'"),
        ("study decay --method ForwardBackward", "step"),
        ("study decay --method Tseng(step=x)", "plain numbers"),
        ("study decay --sizes 4 x", "whole numbers"),
        ("study decay --backend grid --rule midpont", "Did you mean 'midpoint'"),
        ("study decay --rule simpson", "--backend grid"),
        ("study decay --backend fem", "invalid choice"),
        ("study decay --jobs 0", "at least 1"),
    ],
)
def test_a_mistake_gives_one_line(line, message, capsys):
    with pytest.raises(SystemExit, match="2"):
        sys.exit(main(line.split()))
    (error,) = capsys.readouterr().err.splitlines()
    assert message in error
