"""Numbers that a method reports while it runs."""

from contextvars import ContextVar

# The driver puts a dict here for each run, and empties it after each update.
inbox: ContextVar[dict[str, float] | None] = ContextVar("inbox", default=None)


def report(**numbers: float) -> None:
    """Record numbers of the present update, as in `report(step=step)`, before yielding it.

    `solve` keeps each name in `result.histories`. Outside a solve, this does nothing.
    """
    if (latest := inbox.get()) is not None:
        latest.update(numbers)
