"""One table, in every form that a paper, a notebook or a terminal needs."""

import csv
import html
import io
import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TypeAlias

from discretizations.support.arguments import unknown_name
from funcspace.output.files import PathLike, atomic_write
from funcspace.output.latex import escape_latex, latex_number

Cell: TypeAlias = str | int | float | None


def _text(cell: Cell) -> str:
    if cell is None or (isinstance(cell, float) and math.isnan(cell)):
        return "-"
    if isinstance(cell, float):
        return f"{cell:.3g}" if cell == 0 or 0.01 <= abs(cell) < 999 else f"{cell:.2e}"
    return " ".join(str(cell).splitlines())


def _csv_cell(cell: Cell) -> Cell:
    """A spreadsheet runs text that starts like a formula, unless an apostrophe comes first."""
    is_formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if is_formula else cell


def _markdown_text(cell: Cell) -> str:
    return re.sub(r"([\\|*_`\[\]$~])", r"\\\1", html.escape(_text(cell), quote=False))


class Table:
    """Rows of numbers and labels. `print` shows it, and a notebook renders it.

    Labels stay plain text in every format. CSV keeps every digit; the others show three.
    """

    def __init__(
        self,
        columns: Sequence[str],
        rows: Iterable[Sequence[Cell]],
        title: str = "",
        notes: Sequence[str] = (),
    ) -> None:
        self.columns, self.rows = tuple(columns), tuple(tuple(row) for row in rows)
        self.title, self.notes = title, tuple(notes)
        if any(len(row) != len(self.columns) for row in self.rows):
            raise ValueError(f"each row must have {len(self.columns)} cells, one for each column")

    def column(self, name: str) -> list[Cell]:
        """The cells under a heading."""
        if name not in self.columns:
            raise KeyError(unknown_name("column", name, self.columns))
        return [row[self.columns.index(name)] for row in self.rows]

    def _is_numeric(self) -> list[bool]:
        return [
            all(not isinstance(row[i], str) or str(row[i])[:1].isdigit() for row in self.rows)
            for i in range(len(self.columns))
        ]

    def __str__(self) -> str:
        from rich import box, console, table, text

        grid = table.Table(
            box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1)
        )
        for name, numeric in zip(self.columns, self._is_numeric(), strict=True):
            grid.add_column(text.Text(name), justify="right" if numeric else "left")
        for row in self.rows:
            grid.add_row(*(text.Text(_text(cell)) for cell in row))
        page = io.StringIO()
        # Wide enough that no number is ever cut short.
        console.Console(file=page, width=2000, color_system=None, force_jupyter=False).print(grid)
        lines = [self.title, *page.getvalue().splitlines(), *self.notes]
        return "\n".join(line.rstrip() for line in lines if line)

    __repr__ = __str__

    def to_html(self) -> str:
        """An HTML table, as a notebook shows it."""

        def line(tag: str, cells: Sequence[Cell]) -> str:
            return f"<tr>{''.join(f'<{tag}>{html.escape(_text(c))}</{tag}>' for c in cells)}</tr>"

        body = "".join(line("td", row) for row in self.rows)
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self.notes)
        head = (
            f"<caption>{html.escape(self.title)}</caption><thead>{line('th', self.columns)}</thead>"
        )
        return f"<table>{head}<tbody>{body}</tbody></table>{notes}"

    _repr_html_ = to_html

    def to_markdown(self) -> str:
        """A pipe table, followed by the notes."""
        head, *body = ([_markdown_text(cell) for cell in row] for row in (self.columns, *self.rows))
        rule = ["--:" if numeric else ":--" for numeric in self._is_numeric()]
        lines = "\n".join(f"| {' | '.join(row)} |" for row in (head, rule, *body))
        return "\n\n".join([lines, *map(_markdown_text, self.notes)]) + "\n"

    def to_csv(self) -> str:
        """Comma-separated values, without the title and the notes."""
        page = io.StringIO()
        rows = ([_csv_cell(cell) for cell in row] for row in (self.columns, *self.rows))
        csv.writer(page, lineterminator="\n").writerows(rows)
        return page.getvalue()

    def to_latex(self) -> str:
        """A `tabular` that needs only the booktabs package."""

        def line(cells: Sequence[Cell]) -> str:
            texts = (
                escape_latex(_text(c)) if isinstance(c, str) else latex_number(_text(c))
                for c in cells
            )
            return " & ".join(texts) + r" \\"

        alignment = "".join("r" if numeric else "l" for numeric in self._is_numeric())
        head = [rf"\begin{{tabular}}{{{alignment}}}", r"\toprule", line(self.columns), r"\midrule"]
        return "\n".join([*head, *map(line, self.rows), r"\bottomrule", r"\end{tabular}", ""])

    def save(self, path: PathLike) -> None:
        """Write the table as .csv, .md, .tex, .html or .txt, by the suffix."""
        writers = {
            ".csv": self.to_csv,
            ".md": self.to_markdown,
            ".tex": self.to_latex,
            ".html": self.to_html,
            ".txt": self.__str__,
        }
        suffix = Path(path).suffix.lower()
        if suffix not in writers:
            raise ValueError(unknown_name("table format", suffix, writers))
        with atomic_write(path) as stream:
            stream.write(writers[suffix]().encode())
