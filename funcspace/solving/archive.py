"""The file format: one .npz with a JSON header and numbered float arrays, and no pickle."""

import json
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from discretizations import Backend
from discretizations.protocol.backend import arguments_of
from discretizations.support.arrays import Array
from funcspace.model.readout import Readout
from funcspace.output.files import PathLike, atomic_write
from funcspace.spaces import L2, Element, Euclidean, Product, Space
from funcspace.spaces.access import pack, unpack

FORMAT_VERSION = 2  # version 1 has no read-outs


class Archive:
    """The arrays of a file. The header refers to each by its name."""

    def __init__(self, arrays: dict[str, Array] | None = None) -> None:
        self.arrays = arrays or {}

    def add(self, array: Array) -> str:
        name = f"array_{len(self.arrays)}"
        self.arrays[name] = np.asarray(array, dtype=float)
        return name

    def add_element(self, x: Element) -> dict[str, Any]:
        return {"space": describe_space(x.space), "arrays": list(map(self.add, pack(x)))}

    def element(self, record: dict[str, Any]) -> Element:
        return unpack(
            restore_space(record["space"]), (self.arrays[name] for name in record["arrays"])
        )

    def add_readout(self, readout: Readout) -> dict[str, Any]:
        return {
            "unknowns": readout.unknowns,
            "functions": {name: self.add_element(f) for name, f in readout.functions.items()},
            "numbers": readout.numbers,
            "switches": {name: self.add(points) for name, points in readout.switches.items()},
            "masses": {name: self.add(rows) for name, rows in readout.masses.items()},
            "cuts": self.add(readout.cuts),
            "degree": readout.degree,
            "objective": readout.objective,
            "multipliers": list(map(self.add_element, readout.multipliers)),
        }

    def readout(self, record: dict[str, Any]) -> Readout:
        functions = {name: self.element(f) for name, f in record["functions"].items()}
        switches, masses = (
            {name: self.arrays[key] for name, key in record[kind].items()}
            for kind in ("switches", "masses")
        )
        return Readout(
            record["unknowns"],
            functions,
            record["numbers"],
            switches,
            masses,
            cuts=self.arrays[record["cuts"]],
            degree=record["degree"],
            objective=record.get("objective"),
            multipliers=list(map(self.element, record.get("multipliers", ()))),
        )

    def write(self, path: PathLike, kind: str, content: dict[str, Any]) -> None:
        header = {
            "format": "funcspace",
            "version": FORMAT_VERSION,
            "kind": kind,
            "content": content,
        }
        text = np.frombuffer(json.dumps(header, default=_plain).encode(), dtype=np.uint8)
        with atomic_write(path) as stream:
            np.savez(stream, allow_pickle=False, header=text, **self.arrays)


def _plain(value: Any) -> Any:
    """A NumPy array or scalar as JSON data."""
    return value.tolist()


class _Unreadable(ValueError):
    """A file that is whole, but not for this version to read."""


@contextmanager
def reading(path: PathLike) -> Iterator[tuple[Archive, str, dict[str, Any]]]:
    """Yield a file's arrays, kind and content, and turn any flaw in them into one clear error."""
    with Path(path).open("rb") as stream:
        try:
            if stream.read(2) != b"PK":
                raise _Unreadable("it is not a funcspace file, or it is empty")
            # NumPy trusts an array's header before the checksum is reached.
            with zipfile.ZipFile(stream) as members:
                if (name := members.testzip()) is not None:
                    raise zipfile.BadZipFile(f"{name} fails its checksum")
            stream.seek(0)
            with np.load(stream, allow_pickle=False) as stored:
                header = json.loads(stored["header"].tobytes()) if "header" in stored else {}
                _check_header(header)
                arrays = {name: stored[name] for name in stored if name != "header"}
            yield Archive(arrays), header["kind"], header["content"]
        except _Unreadable as error:
            raise ValueError(f"cannot load {path}: {error}") from None
        except (
            zipfile.BadZipFile,
            zlib.error,
            lzma.LZMAError,
            EOFError,
            OSError,
            LookupError,
            RuntimeError,
            TypeError,
            ValueError,
        ) as error:
            raise ValueError(f"cannot load {path}: it is truncated or damaged ({error})") from error


def _check_header(header: object) -> None:
    if not isinstance(header, dict) or header.get("format") != "funcspace":
        raise _Unreadable("it is not a funcspace file")
    if header["version"] > FORMAT_VERSION:
        raise _Unreadable(
            f"its format version {header['version']} is newer than the {FORMAT_VERSION} that this "
            "funcspace reads: upgrade funcspace"
        )


def describe_space(space: Space | Backend) -> dict[str, Any]:
    """A space as JSON data."""
    if isinstance(space, Backend):
        return {"kind": "L2", "backend": type(space).__name__, "settings": _settings(space)}
    if type(space) is Product:
        return {"kind": "Product", "spaces": list(map(describe_space, space.spaces))}
    if type(space) is L2:
        return describe_space(space.discretization)
    if type(space) is Euclidean:
        return {"kind": "Euclidean", "n": space.size}
    raise TypeError(
        f"a file cannot describe the space {space}: only L2, Euclidean and their products are "
        "stored. Keep x.values with NumPy, or write the space as a backend for L2"
    )


def _settings(backend: Backend) -> Any:
    """The backend's arguments as JSON data, once it is clear that they make it again."""
    try:
        settings = json.loads(json.dumps(arguments_of(backend), default=_plain))
        if type(backend)(**settings) == backend:
            return settings
    except (AttributeError, TypeError, ValueError):
        pass
    raise TypeError(
        f"a file could not make {backend} again: its constructor must pass its own arguments on to "
        "its base class, by name, as numbers, strings, lists or dicts"
    )


def restore_space(record: dict[str, Any]) -> Space:
    """The inverse of `describe_space`. A file names a backend, but never makes us import one."""
    if record["kind"] == "Product":
        return Product(*map(restore_space, record["spaces"]))
    if record["kind"] == "Euclidean":
        return Euclidean(record["n"])
    named = [kind for kind in _subclasses(Backend) if kind.__name__ == record["backend"]]
    # A class that was defined again, as in a notebook, replaces the one before.
    built_in = [kind for kind in named if kind.__module__.startswith("discretizations.")]
    if named:
        return L2((built_in or named)[-1](**record["settings"]))
    raise _Unreadable(f"it uses the backend {record['backend']}: import the module that defines it")


def _subclasses(kind: Any) -> Iterator[Any]:
    for subclass in kind.__subclasses__():
        yield subclass
        yield from _subclasses(subclass)
