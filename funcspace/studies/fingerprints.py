"""Telling one setting from another by what it holds, though it may be arbitrary code."""

import dataclasses
import hashlib
import sys
from argparse import Namespace
from collections.abc import Iterator, Mapping
from functools import partial
from numbers import Number
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from funcspace.spaces import Element

_LIBRARIES = {"discretizations", "funcspace", "numpy", "scipy", *sys.stdlib_module_names}
_DEEPEST = 8


def fingerprints(value: object) -> dict[str, str]:
    """Digests of all that a setting holds. Bytecode counts only within one version of Python."""
    parts = list(_contents(value, set(), _DEEPEST))
    portable = [part for part in parts if not isinstance(part, bytes)]
    return {"any": _digest(portable), sys.implementation.cache_tag or "this": _digest(parts)}


def _digest(parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def _contents(value: Any, seen: set[int], depth: int) -> Iterator[object]:
    if value is None or isinstance(value, str | bytes | Number | np.generic):
        yield value
    elif isinstance(value, Element):
        yield f"{value.norm():.9g} {value.inner(value.space(1)):.9g}"
    elif isinstance(value, set | frozenset):  # whose order changes from process to process
        yield sorted(_digest(list(_contents(part, seen, depth))) for part in value)
    elif isinstance(value, np.ndarray):
        yield _digest(value.tolist()) if value.dtype.kind != "O" else value.shape
    elif depth and id(value) not in seen:
        seen.add(id(value))
        for part in _held_by(value):
            yield from _contents(part, seen, depth - 1)
        seen.remove(id(value))


def _held_by(value: Any) -> list[object]:
    """A library's own objects go by their text, since they fill caches as they work."""
    if isinstance(value, Mapping):
        return [part for item in value.items() for part in item]
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, CodeType):
        return [value.co_code, *value.co_names, *value.co_consts]
    if isinstance(value, FunctionType) and not _is_library(value):
        names = _names_in(value.__code__)
        held = [cell.cell_contents for cell in value.__closure__ or ()]
        held += [value.__globals__.get(name) for name in names]
        modules = [m for m in held if isinstance(m, ModuleType) and not _is_library(m)]
        held += [vars(module).get(name) for module in modules for name in names]
        return [value.__code__, value.__defaults__, value.__kwdefaults__, *held]
    if isinstance(value, staticmethod | classmethod | property):
        return [value.fget if isinstance(value, property) else value.__func__]
    if isinstance(value, type) and not _is_library(value):
        own: list[object] = [item for item in vars(value).items() if item[0][:2] != "__"]
        return [value.__name__, *own, *value.__bases__]
    if isinstance(value, ModuleType | type | FunctionType):
        return [value.__name__]
    if dataclasses.is_dataclass(value):
        own = [getattr(value, field.name, None) for field in dataclasses.fields(value)]
    elif isinstance(value, SimpleNamespace | Namespace) or not _is_library(type(value)):
        own = [getattr(value, "__dict__", None)]
    else:
        own = [None if " at 0x" in repr(value) else repr(value)]
    return [type(value), vars(type(value)).get("__call__"), *own]


def _is_library(thing: Any) -> bool:
    module = thing.__name__ if isinstance(thing, ModuleType) else thing.__module__ or ""
    return module.partition(".")[0] in _LIBRARIES - {"__main__"}


def _names_in(code: CodeType) -> list[str]:
    inner = (_names_in(c) for c in code.co_consts if isinstance(c, CodeType))
    return [*code.co_names, *(name for names in inner for name in names)]


def describe(value: Any) -> str:
    """Text for a setting, as every checkpoint has it. It sees less than `fingerprints`."""
    if isinstance(value, int | float):
        return repr(float(value))
    if not hasattr(value, "__code__"):
        return type(value).__name__ if " at 0x" in repr(value) else repr(value)
    held = [cell.cell_contents for cell in value.__closure__ or ()] + [*(value.__defaults__ or ())]
    held += [value.__globals__.get(name) for name in value.__code__.co_names]
    numbers = [n for n in held if isinstance(n, int | float) and not isinstance(n, bool)]
    return _digest((_constants(value.__code__), numbers))


def _constants(code: CodeType) -> list[object]:
    numbers = [c for c in code.co_consts if isinstance(c, int | float)]
    inner = [_constants(c) for c in code.co_consts if isinstance(c, CodeType)]
    return [code.co_names, numbers, inner]
