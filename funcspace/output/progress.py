"""A progress bar on a terminal, and silence anywhere else."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

_SHORT_RUN = 1.0  # seconds


def _is_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


@contextmanager
def progress(description: str, total: int) -> Iterator[Callable[[], None]]:
    """Yield a function to call after each of `total` tasks."""
    if not _is_terminal():
        yield lambda: None
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = (*Progress.get_default_columns()[:2], MofNCompleteColumn())
    with Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
    ) as bar:
        task = bar.add_task(description, total=total)
        yield lambda: bar.advance(task)


@contextmanager
def status_line() -> Iterator[Callable[[str], None]]:
    """Yield a function that says how a run is going. A short run shows nothing."""
    began = time.perf_counter()
    with ExitStack() as stack:
        lines: list[Any] = []

        def show(text: str) -> None:
            if not lines and time.perf_counter() - began > _SHORT_RUN and _is_terminal():
                from rich.console import Console

                lines.append(stack.enter_context(Console(stderr=True).status(text)))
            for line in lines:
                line.update(text)

        yield show
