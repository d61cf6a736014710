import csv
import io
import shutil
import subprocess
import sys

import pytest

from funcspace.output.table import Table

LABELS = [r"a_b & 50% #1 {$x$} \ ~^", "<b>x</b> | [red]y", "=SUM(A1)", "[1] α ≤ L² é 漢", "*\nnext"]
TABLE = Table(["label", "n", "error"], [[label, 3, -1.23456789e-9] for label in LABELS], "<i>")
GROUPED = Table(["a", (r"$\mu_1$ & b", "n"), (r"$\mu_1$ & b", "s")], [["-1", 2, 0.5]], math=True)


def test_the_terminal_shows_labels_as_they_are():
    assert all(label in str(TABLE) for label in LABELS[:4])


def test_csv_keeps_every_digit_and_runs_no_formula():
    rows = list(csv.reader(io.StringIO(TABLE.to_csv())))
    assert rows[3] == ["'=SUM(A1)", "3", "-1.23456789e-09"]
    assert rows[5][0] == LABELS[4]


def test_html_and_markdown_escape():
    assert "<b>" not in TABLE._repr_html_() + TABLE.to_markdown()
    assert "<caption>&lt;i&gt;" in TABLE.to_html()
    assert all(line.replace(r"\|", "").count("|") == 4 for line in TABLE.to_markdown().splitlines())


def test_latex_escapes():
    assert r"a\_b \& 50\% \#1 \{\$x\$\} \textbackslash{}" in TABLE.to_latex()
    assert r"$-1.23 \times 10^{-9}$" in TABLE.to_latex()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_latex_compiles(tmp_path):
    everything = "".join(map(chr, [*range(32, 0x180), *range(0x391, 0x3CA)]))
    Table(TABLE.columns, [*TABLE.rows, [everything, None, float("inf")]]).save(
        tmp_path / "table.tex"
    )
    GROUPED.save(tmp_path / "grouped.tex")
    document = (
        r"\documentclass{article}\usepackage{booktabs}\begin{document}"
        r"\input{table}\input{grouped}\end{document}"
    )
    (tmp_path / "paper.tex").write_text(document)
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper"],
        cwd=tmp_path,
        capture_output=True,
    )
    assert done.returncode == 0, done.stdout[-800:]


def test_groups_mathematics_and_numbers_as_labels():
    assert r"\multicolumn{2}{c}{$\mu_1$ \& b} \\" in GROUPED.to_latex()
    assert r"$\mu_1$ &amp; b: n" in GROUPED.to_markdown()
    assert GROUPED.to_csv().splitlines()[1] == "-1,2,0.5"


@pytest.mark.parametrize("encoding", ["ascii", "latin-1", "cp1252"])
def test_it_prints_in_any_encoding(encoding, monkeypatch):
    monkeypatch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO(), encoding))
    print(TABLE, flush=True)
    assert b"[1] alpha <= L" in stream.buffer.getvalue()
