"""One table, in every form that a paper, a notebook or a terminal needs."""

import csv
import html
import io
import math
import re
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Self, TypeAlias

from discretizations.support.arguments import unknown_name
from funcspace.output.files import PathLike, atomic_write
from funcspace.output.latex import escape_latex, latex_number
from funcspace.output.terminal import printable

Cell: TypeAlias = str | int | float | None

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_FORMULA = re.compile(r"(\$[^$]+\$)")


class Remark(str):
    """A number with a word of caution. It is text, but each format sets its number as one."""

    value: float
    words: str

    def __new__(cls, value: float, words: str) -> Self:
        remark = super().__new__(cls, f"{value:.6g} ({words})")
        remark.value, remark.words = value, words
        return remark

    def __reduce__(self) -> tuple[type, tuple[float, str]]:
        return Remark, (self.value, self.words)


def _text(cell: Cell) -> str:
    if isinstance(cell, Remark):
        return f"{_text(cell.value)} ({cell.words})"
    if cell is None or (isinstance(cell, float) and math.isnan(cell)):
        return "-"
    if isinstance(cell, float):
        return f"{cell:.3g}" if cell == 0 or 0.01 <= abs(cell) < 999 else f"{cell:.2e}"
    return " ".join(str(cell).splitlines())


def _csv_cell(cell: Cell) -> Cell:
    """A spreadsheet runs text that starts like a formula, unless an apostrophe comes first."""
    if not isinstance(cell, str) or _NUMBER.fullmatch(cell):
        return cell
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def _escape_markdown(text: str) -> str:
    return re.sub(r"([\\|*_`\[\]$~])", r"\\\1", html.escape(text, quote=False))


class Table:
    """Rows of numbers and labels. `print` shows it, and a notebook renders it.

    CSV keeps every digit, and the other formats show three.

    Parameters
    ----------
    columns : sequence
        The headings. A pair of strings is a group and a name.
    rows : sequence
        One sequence of cells for each row.
    title : str
        A line above the table.
    notes : sequence of str
        Lines below it.
    math : bool
        Whether text between dollar signs is passed on as mathematics.
    """

    def __init__(
        self,
        columns: Sequence[str | tuple[str, str]],
        rows: Iterable[Sequence[Cell]],
        title: str = "",
        notes: Sequence[str] = (),
        *,
        math: bool = False,
    ) -> None:
        self._headings = [c if isinstance(c, tuple) else ("", c) for c in columns]
        self.columns = tuple(f"{group}: {c}" if group else c for group, c in self._headings)
        self.rows, self._math = tuple(tuple(row) for row in rows), math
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

    def _escaped(self, cell: Cell, escape: Callable[[str], str]) -> str:
        pieces = _FORMULA.split(_text(cell)) if self._math else [_text(cell)]
        return "".join(piece if i % 2 else escape(piece) for i, piece in enumerate(pieces))

    def __str__(self) -> str:
        return self._as_text(printable)

    def _as_text(self, shown: Callable[[str], str] = str) -> str:
        from rich import box, console, table, text

        rule = box.Box("    \n    \n -- \n" + "    \n" * 5, ascii=True)
        grid = table.Table(box=rule, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
        for name, numeric in zip(self.columns, self._is_numeric(), strict=True):
            grid.add_column(text.Text(shown(name)), justify="right" if numeric else "left")
        for row in self.rows:
            grid.add_row(*(text.Text(shown(_text(cell))) for cell in row))
        page = io.StringIO()
        # Wide enough that no number is ever cut short.
        console.Console(file=page, width=2000, color_system=None, force_jupyter=False).print(grid)
        lines = [self.title, *page.getvalue().splitlines(), *self.notes]
        return "\n".join(shown(line.rstrip()) for line in lines if line)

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
        markdown = partial(self._escaped, escape=_escape_markdown)
        head, *body = (list(map(markdown, row)) for row in (self.columns, *self.rows))
        rule = ["--:" if numeric else ":--" for numeric in self._is_numeric()]
        lines = "\n".join(f"| {' | '.join(row)} |" for row in (head, rule, *body))
        return "\n\n".join([lines, *map(markdown, self.notes)]) + "\n"

    def to_csv(self) -> str:
        """Comma-separated values, without the title and the notes."""
        page = io.StringIO()
        rows = ([_csv_cell(cell) for cell in row] for row in (self.columns, *self.rows))
        csv.writer(page, lineterminator="\n").writerows(rows)
        return page.getvalue()

    def to_latex(self) -> str:
        """A `tabular` that needs only the booktabs package."""

        def text(cell: Cell) -> str:
            if isinstance(cell, Remark):
                return f"{text(cell.value)} ({escape_latex(cell.words)})"
            is_label = isinstance(cell, str)
            return self._escaped(cell, escape_latex) if is_label else latex_number(_text(cell))

        def line(cells: Sequence[Cell]) -> str:
            return " & ".join(map(text, cells)) + r" \\"

        alignment = "".join("r" if numeric else "l" for numeric in self._is_numeric())
        head = [rf"\begin{{tabular}}{{{alignment}}}", r"\toprule", *self._latex_groups()]
        head += [line([name for _, name in self._headings]), r"\midrule"]
        return "\n".join([*head, *map(line, self.rows), r"\bottomrule", r"\end{tabular}", ""])

    def _latex_groups(self) -> list[str]:
        """A row of headings that each span their columns, and the rules beneath them."""
        cells, rules, first = [], [], 1
        for group, members in groupby(group for group, _ in self._headings):
            width = len(list(members))
            cells.append(rf"\multicolumn{{{width}}}{{c}}{{{self._escaped(group, escape_latex)}}}")
            rules += [rf"\cmidrule(lr){{{first}-{first + width - 1}}}"] * bool(group)
            first += width
        return [" & ".join(cells) + r" \\", " ".join(rules)] if rules else []

    def save(self, path: PathLike) -> None:
        """Write the table as .csv, .md, .tex, .html or .txt, by the suffix."""
        writers = {
            ".csv": self.to_csv,
            ".md": self.to_markdown,
            ".tex": self.to_latex,
            ".html": self.to_html,
            ".txt": self._as_text,
        }
        suffix = Path(path).suffix.lower()
        if suffix not in writers:
            raise ValueError(unknown_name("table format", suffix, writers))
        with atomic_write(path) as stream:
            stream.write(writers[suffix]().encode())
