"""The limits on size, which are checked before anything is allocated."""

MAX_UNKNOWNS = 200_000_000
MAX_DENSE_ENTRIES = 20_000**2


def check_unknowns(size: int) -> int:
    """Refuse a space beyond the limit, before anything is allocated."""
    if size > MAX_UNKNOWNS:
        raise ValueError(
            f"{size:,} unknowns exceed the limit of {MAX_UNKNOWNS:,}: "
            "use fewer cells, with a higher degree if the solution is smooth"
        )
    return size


def check_dense(rows: int, columns: int) -> None:
    """Refuse a dense matrix beyond the limit, before it is allocated."""
    if rows * columns > MAX_DENSE_ENTRIES:
        raise ValueError(
            f"a dense {rows:,} × {columns:,} operator needs {8e-9 * rows * columns:,.1f} GB of "
            f"memory, and the limit is {8e-9 * MAX_DENSE_ENTRIES:.1f} GB: use fewer unknowns, or "
            "a form that needs no matrix (Volterra(), or Convolution or Abel on a uniform mesh)"
        )
