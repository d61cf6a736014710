"""The files in data/ were written in format version 1. They must never be regenerated."""

import json
from pathlib import Path

import numpy as np
import pytest

import funcspace as fs
from discretizations import Chebyshev
from funcspace.papers.cases import CASES

DATA = Path(__file__).parents[1] / "data"
DECAY = CASES["decay"]


def test_a_version_1_study_opens_whole():
    study = fs.load(DATA / "study-v1.npz")
    assert [type(H.discretization).__name__ for H in study.spaces] == [
        "QuadratureGrid",
        "QuadratureGrid",
        "QuadratureGrid",
        "PiecewisePolynomial",
        "Chebyshev",
        "AdaptiveChebyshev",
        "Chebyshev",
    ]
    assert study.failures[-1] == "ValueError: three nodes"
    for result, error in zip(study.results[:-1], study.errors, strict=False):
        assert fs.distance(result.x, DECAY.exact) == pytest.approx(error, rel=1e-4)
        assert DECAY.problem.residual(result.x) == pytest.approx(result.history[-1], rel=1e-4)


def test_a_version_1_result_and_comparison_open_whole():
    result = fs.load(DATA / "result-v1.npz")
    assert (result.status, len(result.iterates)) == ("converged", result.iterations + 1)
    assert fs.distance(result.x, (np.cos, [1, 2])) < 1e-8
    runs = fs.load(DATA / "comparison-v1.npz")
    assert (runs.methods, runs.starts) == (["Tseng()", "GoldenRatio()"], ["0", "1"])
    assert fs.distance(runs["GoldenRatio()", "1"].x, DECAY.exact) < 1e-7


def test_studies_comparisons_and_adaptive_results_round_trip(tmp_path):
    spaces = [Chebyshev(n) for n in (2, 4, 8)]
    for saved in (
        fs.refine(DECAY.problem, spaces),
        fs.compare(DECAY.problem, spaces, [fs.methods.Tseng()]),
        fs.solve_adaptive(CASES["obstacle"].problem),
    ):
        saved.save(tmp_path / "any name")
        assert repr(fs.load(tmp_path / "any name")) == repr(saved)


def rewritten(path, change):
    with np.load(DATA / "result-v1.npz") as stored:
        arrays = dict(stored)
    header = json.loads(arrays["header"].tobytes())
    change(header, arrays)
    np.savez(path, **arrays | {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)})


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda path: path.write_bytes((DATA / "result-v1.npz").read_bytes()[:-99]), "truncated"),
        (lambda path: path.write_bytes(b""), "not a funcspace file"),
        (lambda path: path.write_text("t,y\n0,1\n"), "not a funcspace file"),
        (lambda path: np.savez(path, x=np.ones(3)), "not a funcspace file"),
        (lambda path: rewritten(path, lambda h, a: h.update(version=3)), "upgrade funcspace"),
        (lambda path: rewritten(path, lambda h, a: a.pop("array_0")), "damaged"),
        (lambda path: rewritten(path, lambda h, a: a.update(array_0=np.ones(2))), "damaged"),
        (lambda path: rewritten(path, lambda h, a: a.update(array_0=np.array([{}]))), "damaged"),
    ],
)
def test_a_bad_file_gets_a_clear_error(tmp_path, write, message):
    write(tmp_path / "bad.npz")
    with pytest.raises(ValueError, match=message):
        fs.load(tmp_path / "bad.npz")


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(stream, **arrays):
        stream.write(b"half")
        raise OSError("no space left")

    (tmp_path / "result.npz").write_bytes(b"old")
    monkeypatch.setattr(np, "savez", full_disk)
    with pytest.raises(OSError, match="no space"):
        fs.solve(DECAY.problem, Chebyshev(4)).save(tmp_path / "result.npz")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


def test_a_flipped_bit_never_loads_as_other_values(tmp_path):
    result, path = (
        fs.solve(DECAY.problem, Chebyshev(600), method=fs.methods.Tseng()),
        tmp_path / "r",
    )
    result.save(path)
    whole = path.read_bytes()
    start = whole.index(b"(600,)") - 70
    for place in range(start, start + 90):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 2]) + whole[place + 1 :])
        try:
            assert (fs.load(path).x - result.x).norm() == 0
        except ValueError as error:
            assert "damaged" in str(error)


def test_saving_keeps_a_link_and_the_permissions(tmp_path):
    (target := tmp_path / "private").touch(0o600)
    (link := tmp_path / "link").symlink_to(target)
    fs.refine(DECAY.problem, [Chebyshev(4)], warm_start=np.True_).save(link)
    assert (link.is_symlink(), target.stat().st_mode & 0o777) == (True, 0o600)
    assert fs.load(target).results[0].converged
