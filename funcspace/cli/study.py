"""Run a refinement study of a built-in problem or of your own."""

import argparse
import ast
import runpy
import sys
from pathlib import Path
from typing import Any

from discretizations import Chebyshev, Discretization, PiecewisePolynomial, QuadratureGrid
from discretizations.support.arguments import unknown_name
from funcspace import methods
from funcspace.methods.settings import Method
from funcspace.output.figures import panels, save_figure
from funcspace.papers.cases import CASES, Case
from funcspace.studies import refine
from funcspace.studies.runs import INTERRUPTED

__all__ = ["CASES", "add_arguments", "run"]

_SIZES = {"chebyshev": (8, 16, 32, 64), "piecewise": (8, 16, 32, 64), "grid": (64, 128, 256, 512)}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "name",
        metavar="NAME",
        help="one of `funcspace list`, or FILE.py:PROBLEM, which may define `exact` and `domain`",
    )
    add("--backend", choices=_SIZES, default="piecewise", help="(default: %(default)s)")
    add("--sizes", nargs="+", metavar="N", help="points, cells or panels of each level")
    add("--degree", type=int, help="of the piecewise backend (default: 3)")
    add("--rule", help="of the grid backend (default: midpoint)")
    add("--method", help="such as Tseng or 'ForwardBackward(step=0.5)', or a generator in FILE.py")
    add("--tol", type=float, default=1e-8, help="on the residual (default: %(default)s)")
    add("--max-iter", type=int, default=10_000, help="of each level (default: %(default)s)")
    add("--jobs", type=int, default=1, help="levels to run at once; -1 for all the cores")
    add("--checkpoint", type=Path, metavar="FOLDER", help="keep finished levels here, and resume")


def run(arguments: argparse.Namespace) -> int:
    name, case, namespace = _find_case(arguments.name)
    spaces, method = _spaces(arguments, case.domain), _find_method(arguments.method, namespace)
    arguments.output.mkdir(parents=True, exist_ok=True)
    study = refine(
        case.problem,
        spaces,
        exact=case.exact,
        method=method,
        tol=arguments.tol,
        max_iter=arguments.max_iter,
        n_jobs=arguments.jobs,
        checkpoint=arguments.checkpoint,
    )
    table, stem = study.table(), arguments.output / name
    study.save(f"{stem}.npz")
    for suffix in ("csv", "md", "tex"):
        table.save(f"{stem}.{suffix}")
    figure, grid = panels(4)
    for kind, ax in zip(("solution", "history", "errors", "iterations"), grid, strict=True):
        study.plot(kind, ax)
    save_figure(figure, f"{stem}.png")
    print(table, f"Wrote {stem}.npz, .csv, .md, .tex and .png", sep="\n")
    return 130 if INTERRUPTED in study.failures else int(any(study.failures))


def _find_case(name: str) -> tuple[str, Case, dict[str, Any]]:
    if name in CASES:
        return name, CASES[name], {}
    file, _, attribute = (f"{name}:problem" if name.endswith(".py") else name).rpartition(":")
    if not file:
        raise ValueError(f"{unknown_name('problem', name, CASES)}; or give FILE.py:PROBLEM")
    if not (path := Path(file)).is_file():
        raise ValueError(f"there is no file {file}")
    sys.path.insert(0, str(path.resolve().parent))  # as when Python runs a script
    namespace = runpy.run_path(file, run_name=path.stem)
    if attribute not in namespace:
        raise ValueError(
            unknown_name(f"name in {file}:", attribute, (k for k in namespace if k[0] != "_"))
        )
    return (
        path.stem,
        Case(namespace[attribute], namespace.get("exact"), namespace.get("domain", (0, 1))),
        namespace,
    )


def _spaces(arguments: argparse.Namespace, domain: tuple[float, ...]) -> list[Discretization]:
    words = " ".join(arguments.sizes or ()).replace(",", " ").split()
    if not all(word.isdecimal() for word in words):
        raise ValueError(f"--sizes takes whole numbers, such as 8 16 32, not {' '.join(words)}")
    sizes = list(map(int, words)) or _SIZES[arguments.backend]
    for option, backend in (("degree", "piecewise"), ("rule", "grid")):
        if getattr(arguments, option) is not None and arguments.backend != backend:
            raise ValueError(f"--{option} goes with --backend {backend}")
    if arguments.backend == "chebyshev":
        return [Chebyshev(n, domain) for n in sizes]
    if arguments.backend == "grid":
        return [QuadratureGrid(n, arguments.rule or "midpoint", domain) for n in sizes]
    return [
        PiecewisePolynomial(n, 3 if arguments.degree is None else arguments.degree, domain)
        for n in sizes
    ]


def _find_method(text: str | None, namespace: dict[str, Any]) -> Any:
    if text is None or (text in namespace and not isinstance(namespace[text], type)):
        return text and namespace[text]
    name, bracket, rest = text.partition("(")
    known = {
        k: v for k, v in vars(methods).items() if isinstance(v, type) and issubclass(v, Method)
    }
    spellings = {key.lower(): kind for key, kind in known.items()}
    if (kind := spellings.get(name.strip().lower().replace("-", ""))) is None:
        raise ValueError(unknown_name("method", name, sorted(known)))
    try:
        call: Any = ast.parse(f"f({rest if bracket else ')'}", mode="eval").body
        values = list(map(ast.literal_eval, call.args))
        settings = {keyword.arg: ast.literal_eval(keyword.value) for keyword in call.keywords}
    except (SyntaxError, ValueError, AttributeError):
        raise ValueError(
            f"--method takes plain numbers, as in 'Tseng(step=0.5)', not {text!r}"
        ) from None
    return kind(*values, **settings)
