"""The public surface of a release. Run on a released commit, this prints signatures.json."""

import inspect
import json
import re

import discretizations
import funcspace as fs
from funcspace.checks import Verdict
from funcspace.output.table import Table
from funcspace.resolvents import ConvexSet, SetValued
from funcspace.solving import State
from funcspace.spaces import Space

SHARED = (Space, SetValued, ConvexSet, State, Table, Verdict)


def parameters(member):
    """The name, kind and default of each parameter, or None for what takes no arguments."""
    if inspect.isclass(member):
        member = member.__init__ if inspect.isfunction(member.__init__) else member.__new__
    if not (inspect.isfunction(member) or inspect.ismethod(member)):
        return None
    return [
        f"{p.name} {p.kind.name}"
        + ("" if p.default is p.empty else f" {re.sub(r' at 0x[0-9a-fA-F]+', '', repr(p.default))}")
        for p in inspect.signature(member).parameters.values()
        if p.name not in ("self", "cls", "_cls")
    ]


def surface():
    named = {f"funcspace.{kind.__name__}": kind for kind in SHARED}
    for module in (fs, fs.methods, discretizations):
        named |= {f"{module.__name__}.{name}": getattr(module, name) for name in module.__all__}
    found = {}
    for name, member in named.items():
        found[name] = parameters(member)
        for key in dir(member) if inspect.isclass(member) else ():
            inherited = any(hasattr(base, key) for base in (Exception, tuple))
            if key == "__call__" or not (key.startswith("_") or inherited):
                found[f"{name}.{key}"] = parameters(getattr(member, key))
    return found


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(found)}" for name, found in surface().items())
    print("{", ",\n".join(lines), "}", sep="\n")
