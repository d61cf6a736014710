"""What the linter cannot see in the few files that it lets share underscored names."""

import ast
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
SETTINGS = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
EXEMPT = [
    path
    for pattern, rules in SETTINGS["tool"]["ruff"]["lint"]["per-file-ignores"].items()
    if "SLF001" in rules and not pattern.startswith("tests")
    for path in ROOT.glob(pattern)
    if path.suffix == ".py"
]


def nodes(path):
    return list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))


@pytest.mark.parametrize("path", EXEMPT, ids=lambda path: path.name)
def test_underscored_names_stay_within_their_package(path):
    own = set()
    for node in (node for sibling in path.parent.glob("*.py") for node in nodes(sibling)):
        if isinstance(node, ast.FunctionDef):
            own.add(node.name)
        elif isinstance(getattr(node, "ctx", None), ast.Store):
            own.add(getattr(node, "attr", getattr(node, "id", None)))
    used = {node.attr for node in nodes(path) if isinstance(node, ast.Attribute)}
    assert not {name for name in used - own if name[0] == "_" and not name.endswith("__")}
