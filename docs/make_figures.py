"""Draw the README's picture and those of the gallery: python docs/make_figures.py."""

import contextlib
import re
import runpy
import shutil
import tempfile
from pathlib import Path

import numpy as np
from matplotlib import pyplot as plt

ROOT = Path(__file__).resolve().parent.parent
FIGURES = ROOT / "docs" / "figures"


def draw_the_readme():
    code = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)[1]
    exec(code, found := {})
    figure, axes = plt.subplots(1, 3, figsize=(10, 2.9), layout="constrained")
    titles = {"membrane": "the membrane", "contact": "the pressure", "rate": "the derivative"}
    for ax, (name, title) in zip(axes, titles.items(), strict=True):
        found[name].x.plot(ax).set_title(title)
    axes[0].axhspan(-0.56, -0.5, color="0.85")
    times = np.linspace(0, 6)
    axes[2].plot(times, np.cos(times), "k:", label="cos t")
    axes[2].legend(frameon=False)
    figure.savefig(FIGURES / "three-problems.png", dpi=110)


def draw_the_gallery():
    for script in sorted(ROOT.glob("examples/*.py")):
        with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
            plt.close("all")
            runpy.run_path(str(script))
            shutil.copy(f"{script.stem}.png", FIGURES)


if __name__ == "__main__":
    plt.switch_backend("Agg")
    draw_the_readme()
    draw_the_gallery()
