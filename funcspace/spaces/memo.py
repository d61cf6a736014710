"""What a space has computed before. It saves time, and never decides a result."""

import weakref
from typing import Any, TypeVar

import numpy as np

from discretizations.support.arrays import Array
from discretizations.support.sampling import Vectorized

T = TypeVar("T")

_WITNESSES = 32  # values of a user's callable that are kept, to notice when it has changed
_ROUNDING = 1e-14

_solve = 0  # how many have begun


def begin_solve() -> None:
    """Have each memo check its callables again, as one may read a variable that has changed."""
    global _solve
    _solve += 1


class Memo:
    """Values that are kept for as long as both their owner and this memo's space live.

    A value must not refer to the space: then it is freed at once, not by the garbage collector.
    """

    def __init__(self, *, is_derived: bool = False) -> None:
        """A derived memo holds what comes from other spaces, so it cannot vouch for it."""
        self._entries: dict[int, tuple[weakref.ref[object], dict[str, Any]]] = {}
        self._is_derived, self._checked = is_derived, _solve

    def find(self, owner: object, name: str) -> Any:
        """The value that is kept, or None."""
        if self._checked != _solve:
            self._check()
        entry = self._entries.get(id(owner))
        return entry and entry[1].get(name)

    def keep(self, owner: object, name: str, value: T) -> T:
        self._values_of(owner)[name] = value
        return value

    def _values_of(self, owner: object) -> dict[str, Any]:
        key, memo = id(owner), weakref.ref(self)

        def forget(_: object) -> None:
            if (living := memo()) is not None:
                living._entries.pop(key, None)

        return self._entries.setdefault(key, (weakref.ref(owner, forget), {}))[1]

    def witness(self, owner: object, function: Vectorized, points: Any, values: Array) -> None:
        """Keep a few of the values that a callable gave."""
        kept = self._values_of(owner)
        if "witness" not in kept and values.size:
            spots = np.linspace(0, values.size - 1, min(values.size, _WITNESSES)).astype(int)
            few = [np.broadcast_to(array, values.shape).flat[spots] for array in (values, *points)]
            kept["witness"] = function, *few

    def _check(self) -> None:
        self._checked = _solve
        for _, values in list(self._entries.values()):
            if self._is_derived or ("witness" in values and _has_changed(*values["witness"])):
                self._entries = {}
                return


def _has_changed(function: Vectorized, values: Array, *points: Array) -> bool:
    try:
        now = function(*points)
        if now.tobytes() == values.tobytes() or np.allclose(now, values, _ROUNDING, 0, True):
            return False
        return now.tobytes() == function(*points).tobytes()  # random data keep their first draw
    except Exception:  # whoever still needs the function will meet the error
        return True
