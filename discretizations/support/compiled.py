"""Compiling loops with Numba. Importing this module imports it."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

Loop = TypeVar("Loop", bound=Callable[..., Any])


class _OptionalCache(FunctionCache):  # type: ignore[misc]
    """A cache on disk that only ever saves time: any trouble with it means compiling again."""

    def load_overload(self, *arguments: object) -> object:
        try:
            return super().load_overload(*arguments)
        except Exception:  # a damaged pickle can raise anything
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, *arguments: object) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(*arguments)


def compiled(*relaxations: str) -> Callable[[Loop], Loop]:
    """Compile with these floating-point relaxations, none of which assumes finite values."""

    def compile_loop(loop: Loop) -> Loop:
        dispatcher = numba.njit(nogil=True, fastmath=set(relaxations), error_model="numpy")(loop)
        with contextlib.suppress(RuntimeError, OSError):  # no folder can be written to
            dispatcher._cache = _OptionalCache(loop)  # noqa: SLF001 (Numba has no public way)
        return cast(Loop, dispatcher)

    return compile_loop
