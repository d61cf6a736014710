"""Sphinx's settings. Build the manual with: sphinx-build -W docs build/manual."""

import re
from importlib.metadata import version as installed

project = "funcspace"
version = release = installed(project)
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
templates_path = ["_templates"]
html_theme, html_title, html_show_copyright = "furo", f"{project} {version}", False
default_role = "literal"
myst_heading_anchors = 3
autodoc_member_order, autodoc_typehints = "bysource", "none"
napoleon_use_param = napoleon_use_rtype = False
autosummary_filename_map = {"funcspace.Fit": "funcspace.Fit-class"}  # beside fit, on any disk


def escape_formulas(app, what, name, thing, options, lines):
    """Docstrings are written for `help`, so their bars and stars are mathematics, not markup."""
    for i, line in enumerate(lines):
        if not line.startswith(">>>"):
            lines[i] = re.sub(r"(`[^`]*`)|(\||(?<=\w)\*)", lambda m: m[1] or "\\" + m[2], line)


def tidy_signature(app, what, name, thing, options, signature, returns):
    """`**unknown` is there only to answer a misspelt keyword, and a default goes by its name."""
    named = re.sub(r"<(?:function |class '[\w.]*\.)(\w+)'?>", r"\1", signature or "")
    return (named.replace(", **unknown", ""), returns) if signature else None


def setup(app):
    app.connect("autodoc-process-signature", tidy_signature)
    app.connect("autodoc-process-docstring", escape_formulas, priority=400)
