"""Write reference.md from the docstrings: python docs/make_reference.py."""

import inspect
import re
from pathlib import Path

import discretizations
import funcspace
from discretizations.support.arguments import SuggestsKeywords

INTRODUCTION = """# API reference

Made from the docstrings by `docs/make_reference.py`. The names on this page are public and will
keep working. Everything else, submodules included, may change.
"""
BASES = (funcspace.Space, funcspace.SetValued, funcspace.ConvexSet)


def signature(name, member):
    """Names and defaults only: the types are in the source."""
    if inspect.isclass(member) and (inspect.isabstract(member) or issubclass(member, Exception)):
        return name
    if member in (funcspace.Element, funcspace.Study, funcspace.Comparison, *BASES):
        return name
    source = (
        member.__init__
        if inspect.isclass(member) and issubclass(member, SuggestsKeywords)
        else member
    )
    full = inspect.signature(source)
    kept = [
        p.replace(annotation=p.empty)
        for p in full.parameters.values()
        if p.name not in ("self", "unknown")
    ]
    text = str(full.replace(parameters=kept, return_annotation=full.empty))
    return name + re.sub(r"<function (\w+) at \w+>", r"\1", text)


def entry(name, member):
    lines = [f"### {name}", "", f"`{signature(name, member)}`", "", inspect.getdoc(member), ""]
    for key, value in vars(member).items() if inspect.isclass(member) else ():
        if (
            not key.startswith("_")
            and callable(value) | hasattr(value, "__get__")
            and value.__doc__
        ):
            bound = getattr(member, key)
            if not value.__doc__.startswith("Alias for") and key not in getattr(
                member, "__dataclass_fields__", ()
            ):
                call = signature(key, bound) if callable(bound) else key
                lines.append(f"- `.{call}`: {' '.join(value.__doc__.split())}")
    return "\n".join(lines).rstrip() + "\n"


def reference():
    parts = [INTRODUCTION]
    for module in (funcspace, funcspace.methods, discretizations):
        parts.append(f"## {module.__name__}\n")
        names = sorted(set(module.__all__) - {"methods"}, key=lambda name: (name.lower(), name))
        parts += [entry(name, getattr(module, name)) for name in names]
    return "\n".join(parts)


if __name__ == "__main__":
    Path(__file__).with_name("reference.md").write_text(reference(), encoding="utf-8")
