"""A checkpoint keeps what is solved, and never answers for another study."""

import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from test_studies import DECAY, GRIDS, V, same_results

import funcspace as fs
from discretizations import QuadratureGrid
from funcspace.methods import ForwardBackward, Tseng

KILLABLE = """
import os, signal, sys
import funcspace as fs
from discretizations import QuadratureGrid
V, calls = fs.Volterra(), []
def A(x):
    calls.append(x.space.discretization == QuadratureGrid(int(sys.argv[2])))
    if sum(calls) > 3:  # a few calls check a stored level, and estimate its error
        os.kill(os.getpid(), signal.SIGTERM)
    return x + V(x) - 1
spaces = [QuadratureGrid(n) for n in (16, 32, 64, 128)]
fs.refine(fs.Inclusion(A), spaces, checkpoint=sys.argv[1]).save(sys.argv[1] + ".npz")
"""


def test_a_killed_study_resumes_to_the_same_table(tmp_path):
    def run(fatal_size):
        return subprocess.run(
            [sys.executable, "-c", KILLABLE, tmp_path / "folder", str(fatal_size)]
        ).returncode

    assert run(64) != 0
    assert run(32) == 0  # it would die if it solved a finished level again
    resumed, whole = fs.load(tmp_path / "folder.npz").table(), fs.refine(DECAY, GRIDS).table()
    assert resumed.notes == whole.notes
    for name in set(whole.columns) - {"seconds"}:
        assert str(resumed.column(name)) == str(whole.column(name))


@pytest.mark.parametrize(
    "change",
    [
        {"problem": fs.Inclusion(lambda x: x + V(x) - 1.001)},
        {"problem": fs.Inclusion(DECAY.A, fs.Box(upper=50))},
        {"problem": fs.Inclusion(DECAY.A, fs.Box(upper=5e4))},
        {"problem": DECAY.with_fixed_point(fs.Box(0))},
        {"method": Tseng(mu=0.4)},
        {"tol": 1e-6},
        {"x0": np.sin},
        {"stop": lambda state: state.n == 4},
    ],
)
def test_a_checkpoint_of_another_study_is_refused(tmp_path, change):
    settings = {
        "problem": DECAY,
        "spaces": GRIDS,
        "method": Tseng(),
        "stop": lambda state: state.n == 3,
    }
    first = fs.refine(**settings, checkpoint=tmp_path)
    (tmp_path / "level-1.npz").write_bytes(b"PK damaged")
    assert same_results(first, fs.refine(**settings, checkpoint=tmp_path))
    with pytest.raises(ValueError, match="different study"):
        fs.refine(**settings | change, checkpoint=tmp_path)


def is_still(state, tol):
    return (state.x - state.x_prev).norm() < tol


def by_a_dict(settings):
    return lambda state: is_still(state, settings["tol"])


def by_a_class(tol):
    class Settings:
        TOL = tol

    return lambda state: is_still(state, Settings.TOL)


@pytest.mark.parametrize(
    ("settings", "values"),
    [
        (lambda c: {"problem": fs.Inclusion(lambda x: x + np.sqrt(x) - c), "x0": 1}, (2, 6)),
        (lambda c: {"problem": fs.Inclusion(DECAY.A, fs.HalfSpace(1, c))}, (0.2, 0.4)),
        (lambda c: {"problem": fs.Inclusion(lambda x: x - 500, fs.Box(upper=c))}, (200, 300)),
        (lambda c: {"stop": partial(is_still, tol=c)}, (1e-6, 1e-2)),
        (lambda c: {"stop": by_a_dict({"tol": c})}, (1e-6, 1e-2)),
        (lambda c: {"stop": by_a_class(c)}, (1e-6, 1e-2)),
        (lambda c: {"stop": lambda state, ends=frozenset({c, 99}): state.n in ends}, (3, 4)),
        (lambda c: {"method": ForwardBackward(lambda n: 0.5 if n < 5 else c)}, (0.5, 0.1)),
    ],
)
def test_a_change_that_is_hard_to_see(tmp_path, settings, values):
    common = {"problem": DECAY, "spaces": GRIDS[:2], "method": Tseng(), "exact": 0}
    before, after = (common | settings(c) | {"checkpoint": tmp_path} for c in values)
    assert seconds(fs.refine(**before)) == seconds(fs.refine(**before))
    with pytest.raises(ValueError, match="different study"):
        fs.refine(**after)


def seconds(study):
    return [result.seconds for result in study.results]


def test_a_change_that_only_a_level_shows(tmp_path):
    for height in (1, 2):
        spike = fs.Function(lambda t, height=height: height * (abs(t - 0.5 / 128) < 1e-4))
        problem = fs.Inclusion(lambda x, spike=spike: x - spike)
        study = fs.refine(problem, GRIDS[3:], exact=0, checkpoint=tmp_path)
        assert study.results[0].x.values[0] == pytest.approx(height)


def test_other_levels_reuse_those_that_are_done(tmp_path):
    first = fs.refine(DECAY, GRIDS[1:3], checkpoint=tmp_path)
    whole = fs.refine(DECAY, GRIDS, checkpoint=tmp_path)
    assert seconds(whole)[1:3] == seconds(first)
    assert seconds(fs.refine(DECAY, GRIDS[::-1], checkpoint=tmp_path)) == seconds(whole)[::-1]


def test_a_released_folder_resumes(tmp_path):
    folder = shutil.copytree(
        Path(__file__).parents[1] / "data" / "checkpoint-v1", tmp_path / "levels"
    )
    problem = fs.Inclusion(lambda x: x + V(x) - 1, fs.Box(lower=0.5))
    spaces = [QuadratureGrid(n) for n in (8, 16, 32, 64)]
    stored = [fs.load(folder / f"level-{i}.npz").seconds for i in range(3)]
    assert seconds(fs.refine(problem, spaces, method=Tseng(), checkpoint=folder))[:3] == stored


def test_a_folder_that_cannot_be_written_loses_nothing(tmp_path, monkeypatch):
    def full_disk(stream, **arrays):
        raise OSError("no space left")

    (tmp_path / "file").touch()
    monkeypatch.setattr(np, "savez", full_disk)
    for folder in (tmp_path / "full", tmp_path / "file" / "beneath"):
        with pytest.warns(UserWarning, match="cannot be written"):
            assert fs.refine(DECAY, GRIDS, checkpoint=folder).converging
