"""A folder in which a study keeps its finished levels."""

import contextlib
import hashlib
import json
from collections.abc import Callable
from itertools import islice
from pathlib import Path
from types import CodeType
from typing import Any

import numpy as np

from discretizations import PiecewisePolynomial
from funcspace.output.files import PathLike, atomic_write
from funcspace.problems import Inclusion
from funcspace.problems.inclusion import checked_image, with_operator
from funcspace.solving import Result
from funcspace.solving.archive import FORMAT_VERSION, describe_space, reading
from funcspace.solving.driver import SOLVE_DEFAULTS, CountedOperator
from funcspace.spaces import L2, Element, Space
from funcspace.spaces.access import adopt
from funcspace.studies.runs import Outcome


class Checkpoint:
    """One file for each finished level, and a manifest that tells this study from any other.

    A problem holds arbitrary code, so it is known by its behaviour: by what A, B, the starts and
    the method give on a few fixed elements.
    """

    def __init__(
        self, folder: PathLike, problem: Inclusion, spaces: list[Space], options: dict[str, Any]
    ) -> None:
        self._folder = Path(folder)
        options = SOLVE_DEFAULTS | options
        settings = {
            key: _describe(value) for key, value in options.items() if key not in ("x0", "x1")
        }
        manifest = {
            "version": FORMAT_VERSION,
            "spaces": list(map(describe_space, spaces)),
            "settings": settings,
            "behaviour": _behaviour(problem, spaces[0], options),
        }
        path = self._folder / "study.json"
        if path.exists() or any(self._folder.glob("level-*.npz")):
            self._check_same(path, json.loads(json.dumps(manifest)))
        else:
            self._folder.mkdir(parents=True, exist_ok=True)
            with atomic_write(path) as stream:
                stream.write(json.dumps(manifest, indent=1).encode())

    def _check_same(self, path: Path, ours: dict[str, Any]) -> None:
        try:
            theirs = json.loads(path.read_bytes())
            differences = [key for key in ("version", "spaces") if theirs[key] != ours[key]]
            differences += [
                k for k, v in theirs["settings"].items() if ours["settings"].get(k) != v
            ]
            differences += [
                k for k, v in theirs["behaviour"].items() if not _close(v, ours["behaviour"][k])
            ]
        except (OSError, ValueError, LookupError, TypeError, AttributeError):
            differences = ["study.json, which is missing or damaged"]
        if differences:
            raise ValueError(
                f"the checkpoint folder {self._folder} belongs to a different study (it differs "
                f"in: {', '.join(dict.fromkeys(differences))}): choose another folder, or "
                "delete this one"
            )

    def finished(self, count: int) -> dict[int, Outcome]:
        """The levels that are on disk. A missing or damaged one is simply solved again."""
        outcomes = {}
        for index in range(count):
            with (
                contextlib.suppress(OSError, ValueError),
                reading(self._path(index)) as (archive, _, record),
            ):
                outcomes[index] = Outcome(Result.from_record(archive, record))
        return outcomes

    def store(self, index: int, result: Result) -> None:
        result.save(self._path(index))

    def _path(self, index: int) -> Path:
        return self._folder / f"level-{index}.npz"


def _close(a: list[float], b: list[float]) -> bool:
    if len(a) != len(b):
        return False
    sizes = np.repeat(np.abs(a[::2]), 2)  # each norm gives the scale of the moment after it
    return bool(
        np.isclose(a, b, rtol=0, atol=np.nan_to_num(1e-10 * sizes, posinf=0), equal_nan=True).all()
    )


def _behaviour(problem: Inclusion, space: Space, options: dict[str, Any]) -> dict[str, list[float]]:
    if isinstance(space, L2):  # small whatever the study's size
        space = L2(PiecewisePolynomial(3, 5, space.domain))
    weight = space(np.cos) if isinstance(space, L2) else space.random(1)
    noise = adopt(space, np.sin(np.arange(space.size) ** 2.0)) if space.size else weight
    points = [scale * noise for scale in (0.01, 1.0, 100.0)]
    counted = with_operator(problem, CountedOperator(problem.A))
    method = options["method"]

    def summary(images: Callable[[], list[Element]]) -> list[float]:
        try:
            with np.errstate(all="ignore"):
                return [n for x in images() for n in (x.norm(), x.inner(weight) / weight.norm())]
        except Exception:  # the levels will report it, if it is more than a dislike of noise
            return []

    return {
        "A": summary(lambda: [checked_image("A", problem.A(x), x) for x in points]),
        "B": summary(lambda: [problem.B.resolvent(x, 1.0) for x in points]),
        "starts": summary(
            lambda: [space(options[k]) for k in ("x0", "x1") if options[k] is not None]
        ),
        "method": summary(lambda: list(islice(method(counted, noise, noise), 3)) if method else []),
    }


def _describe(value: Any) -> str:
    """Text for a setting. A function is known by its source's names and the numbers it holds."""
    if isinstance(value, int | float):
        return repr(float(value))
    if not hasattr(value, "__code__"):
        return type(value).__name__ if " at 0x" in repr(value) else repr(value)
    captured = [cell.cell_contents for cell in value.__closure__ or ()] + list(
        value.__defaults__ or ()
    )
    captured += [value.__globals__.get(name) for name in value.__code__.co_names]
    numbers = [
        item for item in captured if isinstance(item, int | float) and not isinstance(item, bool)
    ]
    return hashlib.sha256(repr((_constants(value.__code__), numbers)).encode()).hexdigest()[:16]


def _constants(code: CodeType) -> list[object]:
    """Bytecode is left out, because it changes with the version of Python."""
    numbers = [c for c in code.co_consts if isinstance(c, int | float)]
    inner = [_constants(c) for c in code.co_consts if isinstance(c, CodeType)]
    return [code.co_names, numbers, inner]
