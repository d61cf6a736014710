"""Every code block of the manual runs, and so does every example, today's and the released."""

import doctest
import inspect
import math
import re
import runpy
import shlex
from contextlib import nullcontext
from pathlib import Path

import pytest

import discretizations
import funcspace as fs
from funcspace.cli import main

ROOT = Path(__file__).parent.parent
RELEASED = ROOT / "tests" / "released"  # copies of the released manual's code; never edit them
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(RELEASED.glob("manual/*"))]
SCRIPTS = [*sorted(ROOT.glob("examples/*.py")), *sorted(RELEASED.glob("examples/*.py"))]


def label(path):
    return f"released-{path.stem}" if RELEASED in path.parents else path.stem


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


PUBLIC = {
    name: getattr(module, name)
    for module in (fs, fs.methods, fs.methods.parts, discretizations)
    for name in module.__all__
    if name not in ("methods", "parts")
}


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_is_documented_and_its_examples_run(name):
    thing = PUBLIC[name]
    assert f"   {name}\n" in (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    text, is_error = inspect.cleandoc(thing.__doc__), Exception in getattr(thing, "__mro__", ())
    arguments = set() if is_error else set(inspect.signature(thing).parameters)
    if len(arguments := arguments - {"unknown"}) > 1:
        section = text.split("Parameters\n----------\n")[1].split("\n\n")[0]
        headings = (line.partition(" : ")[0] for line in section.splitlines() if line[0] != " ")
        assert set(re.findall(r"\w+", " ".join(headings))) == arguments
    examples = doctest.DocTestParser().get_doctest(text, {}, name, None, None)
    assert not doctest.DocTestRunner().run(examples).failed


def test_the_gallery_has_every_example():
    gallery = (ROOT / "docs" / "gallery.md").read_text(encoding="utf-8")
    assert all(f"figures/{script.stem}.png" in gallery for script in ROOT.glob("examples/*.py"))


@pytest.mark.filterwarnings("ignore::ResourceWarning")
@pytest.mark.parametrize("page", PAGES, ids=label)
def test_a_page_runs_and_its_links_lead_somewhere(page):
    text, namespace = page.read_text(encoding="utf-8"), {"__name__": "manual"}
    for language, code in re.findall(r"^```(\S*)\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
        elif language == "sh" and "venv" not in code:  # .ci/run tries the installation
            for program, *arguments in map(shlex.split, code.splitlines()):
                assert (program, main(arguments)) == ("funcspace", 0)
    for target in re.findall(r"\]\((?!https:)([^)#]+)", text):
        assert (page.parent / target).exists()


EXAMPLES = {
    "abel_inversion": lambda v: v["error"] < 0.01,
    "bang_bang": lambda v: (v["switch"], v["value"]) == pytest.approx((1.2, -1.2), abs=1e-6),
    "beam": lambda v: sum(v["forces"].values()) == pytest.approx(-1e4 / 3 * (72 / 5000) ** 0.25),
    "limit_cycle": lambda v: v["period"] == pytest.approx(19.0783695669, abs=1e-8),
    "bounded_control": lambda v: v["cost"] == pytest.approx(6.038763e-4, abs=1e-10),
    "elliptic_control": lambda v: v["cost"] == pytest.approx(0.128417412197, abs=1e-11),
    "fishing": lambda v: (v["begin"], v["end"]) == pytest.approx((math.log(3), 4), abs=1e-8),
    "van_der_pol_control": lambda v: v["result"].objective == pytest.approx(3.174971914, abs=1e-9),
    "friction": lambda v: v["result"].x(1) == pytest.approx(2.3 - 1.3 * math.cos(1), abs=1e-4),
    "membrane": lambda v: v["result"].x(0.25) == pytest.approx(0.25 - 0.5**0.5, abs=1e-6),
    "total_variation": lambda v: v["error"] < 0.15,
    "new_algorithm": lambda v: v["study"].mesh_independent and v["study"].converging,
    "noisy_derivative": lambda v: v["errors"][0] < 0.8 * v["errors"][1] < 0.2,
    "nonlinear_volterra": lambda v: v["error"] < 1e-11,
    "obstacle": lambda v: v["study"].errors[-1] < v["study"].errors[0] / 40,
    "poisson_control": lambda v: v["G"](v["result"].x)(-0.5, -0.5) == pytest.approx(1, abs=0.15),
    "papers_beside_newton": lambda v: fs.distance(v["runs"]["Newton"].x, v["exact"]) < 1e-10,
    "relaxation_times": lambda v: fs.distance(v["result"].x, v["two_processes"]) < 0.1,
    "sparse_control": lambda v: v["result"].converged and 0.4 < v["idle"] < 0.7,
    "why_the_inner_product_matters": lambda v: (
        [s.mesh_independent for s in v["studies"].values()] == [True, False]
    ),
}


@pytest.mark.parametrize("script", SCRIPTS, ids=label)
def test_an_example(script):
    asks_too_much = label(script) == "released-bang_bang"  # 1e-10, of a function that jumps
    with pytest.warns(fs.AccuracyWarning) if asks_too_much else nullcontext():
        assert EXAMPLES[script.stem](runpy.run_path(str(script)))
    assert Path(f"{script.stem}.png").stat().st_size > 0
