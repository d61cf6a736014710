"""Refinement studies and comparisons of methods."""

from funcspace.studies.comparison import Comparison
from funcspace.studies.contest import compare
from funcspace.studies.refinement import refine
from funcspace.studies.storage import load
from funcspace.studies.study import Study

__all__ = ["Comparison", "Study", "compare", "load", "refine"]
