"""A folder in which a study keeps its finished levels."""

import contextlib
import json
import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from discretizations.support.arguments import user_stack_level
from funcspace.formulas import Problem
from funcspace.methods.fixed_points import with_conditions
from funcspace.methods.settings import Method
from funcspace.output.files import PathLike, atomic_write
from funcspace.problems import Inclusion
from funcspace.solving import Result, solve
from funcspace.solving.archive import FORMAT_VERSION, describe_space, reading, restore_space
from funcspace.solving.driver import SOLVE_DEFAULTS
from funcspace.spaces import SpaceLike
from funcspace.spaces.access import adopt, view
from funcspace.studies.fingerprints import describe, fingerprints
from funcspace.studies.identity import agree, behaviour
from funcspace.studies.runs import Outcome

_SAME, _SAME_ACROSS_RELEASES = 1e-10, 1e-6
_SAME_RESIDUAL, _ROUNDING = 1e-3, 1e-13


class Checkpoint:
    """A manifest that tells this study from any other, and a file for each of its spaces."""

    def __init__(
        self,
        folder: PathLike,
        problem: Inclusion | Problem,
        spaces: list[SpaceLike],
        options: dict[str, Any],
    ) -> None:
        self._folder, self._options = Path(folder), SOLVE_DEFAULTS | options
        self._problem, self._has_warned, self._is_outdated = problem, False, False
        wanted, path = list(map(describe_space, spaces)), self._manifest
        is_new = not (path.exists() or any(self._folder.glob("level-*.npz")))
        manifest = self._described(wanted) if is_new else self._accepted(wanted)
        stored = 0 if is_new else len(manifest["spaces"])
        known = manifest["spaces"]
        known += [space for i, space in enumerate(wanted) if space not in known + wanted[:i]]
        self._spaces, self._places = wanted, list(map(known.index, wanted))
        self._is_usable = len(known) == stored
        if not self._is_usable:
            with self._warning_of_failure():
                self._folder.mkdir(parents=True, exist_ok=True)
                with atomic_write(path) as stream:
                    stream.write(json.dumps(manifest, indent=1).encode())
                self._is_usable = True

    @property
    def _manifest(self) -> Path:
        return self._folder / "study.json"

    def _described(self, spaces: list[Any]) -> dict[str, Any]:
        settings = {k: v for k, v in self._options.items() if k not in ("x0", "x1")}
        return {
            "version": FORMAT_VERSION,
            "spaces": list(spaces),
            "settings": {key: describe(value) for key, value in settings.items()},
            "behaviour": behaviour(self._problem, restore_space(spaces[0]), self._options),
            "fingerprints": {k: fingerprints(settings[k]) for k in ("method", "stop", "measure")},
        }

    def _accepted(self, wanted: list[Any]) -> dict[str, Any]:
        """The folder's manifest, if it is that of this study."""
        try:
            theirs: dict[str, Any] = json.loads(self._manifest.read_bytes())
            differences = list(dict.fromkeys(self._differences(theirs, wanted)))
        except (OSError, ValueError, LookupError, TypeError, AttributeError):
            differences = ["study.json, which is missing or damaged"]
        if differences:
            raise ValueError(
                f"the checkpoint folder {self._folder} belongs to a different study (it differs "
                f"in: {', '.join(differences)}): choose another folder, or delete this one"
            )
        return theirs

    def _differences(self, theirs: dict[str, Any], wanted: list[Any]) -> Iterator[str]:
        ours, is_old = self._described(theirs["spaces"]), "fingerprints" not in theirs
        if theirs["version"] > ours["version"]:
            yield "version"
        pairs = zip(theirs["spaces"], wanted, strict=False)
        if self._options["warm_start"] and any(a != b for a, b in pairs):
            yield "spaces, whose order a warm start depends on"
        yield from (k for k, v in theirs["settings"].items() if ours["settings"].get(k) != v)
        for key, digests in theirs.get("fingerprints", {}).items():
            if any(ours["fingerprints"][key].get(k, v) != v for k, v in digests.items()):
                yield key
        for key, values in theirs["behaviour"].items():
            if agree(values, ours["behaviour"][key], _SAME_ACROSS_RELEASES if is_old else _SAME):
                continue
            if is_old and key == "method" and isinstance(self._options[key], Method):
                self._is_outdated = True  # the method may have been corrected since
            else:
                yield key.partition(",")[0]

    def finished(self) -> dict[int, Outcome]:
        """The levels on disk that still hold. Any other is simply solved again."""
        outcomes = {}
        for index in range(0 if self._is_outdated else len(self._places)):
            with contextlib.suppress(Exception), reading(self._path(index)) as (archive, _, record):
                if self._holds(index, result := Result.from_record(archive, record)):
                    outcomes[index] = Outcome(result)
            if self._options["warm_start"] and index not in outcomes:
                break
        return outcomes

    def _holds(self, index: int, result: Result) -> bool:
        """Whether the present problem gives the stored x the stored residual."""
        if isinstance(self._problem, Problem):  # which has no residual but Newton's correction
            again = solve(self._problem, restore_space(self._spaces[index]), x0=result, max_iter=3)
            allowed = 10 * (result.residual + again.residual)
            return (
                again.converged
                and (again.x - adopt(again.x.space, view(result.x))).norm() <= allowed
            )
        if describe_space(result.x.space) != self._spaces[index]:
            return False
        with np.errstate(all="ignore"):
            residual = with_conditions(self._problem, self._options["method"]).residual(result.x)
        if not math.isfinite(result.residual):
            return not math.isfinite(residual)
        rounding = min(_ROUNDING * result.x.norm(), result.tolerance)
        return abs(residual - result.residual) <= _SAME_RESIDUAL * result.residual + rounding

    def store(self, index: int, result: Result) -> None:
        if self._is_usable:
            with self._warning_of_failure():
                result.save(self._path(index))

    @contextlib.contextmanager
    def _warning_of_failure(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if not self._has_warned:
                self._has_warned = True
                warnings.warn(
                    f"the checkpoint folder {self._folder} cannot be written ({error}), so the "
                    "study goes on without it",
                    stacklevel=user_stack_level(),
                )

    def _path(self, index: int) -> Path:
        return self._folder / f"level-{self._places[index]}.npz"
