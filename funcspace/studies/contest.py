"""Running several methods from several starts."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from discretizations.support.arguments import check_keywords
from funcspace.formulas import Problem
from funcspace.methods.settings import AnyMethod
from funcspace.problems import Inclusion
from funcspace.solving import Result, solve
from funcspace.solving.driver import SOLVE_DEFAULTS, check_options, method_name
from funcspace.spaces import Space, SpaceLike, as_space
from funcspace.studies.comparison import Comparison, Key
from funcspace.studies.runs import Task, run_all, space_label
from funcspace.studies.workers import check_jobs

_OPTIONS = SOLVE_DEFAULTS.keys() - {"method", "x0"}


def compare(
    problem: Inclusion | Mapping[str, Inclusion | tuple[Inclusion, dict[str, Any]]],
    spaces: SpaceLike | Iterable[SpaceLike],
    methods: Mapping[str, AnyMethod] | Iterable[AnyMethod],
    starts: Mapping[str, object] | Iterable[object] = (0,),
    *,
    n_jobs: int = 1,
    **solve_options: Any,
) -> Comparison:
    """Run every method from every start, on one space or on several.

    Parameters
    ----------
    problem : Inclusion or dict
        One problem, or several by their labels. An entry may be a pair of a problem and a dict of
        its own options, which may include `spaces` and `starts`.
    spaces : Space, discretization or list
        Where the runs take place.
    methods : dict or list
        The methods, by their labels if it is a dict.
    starts : dict or list
        Each is a start, a pair (x₀, x₁), or a dict with the keys "x0" and "x1".
    n_jobs : int
        The number of worker processes, or −1 for one on each core. joblib runs them.
    **solve_options
        Passed to `solve`, such as `stop` and `measure`.

    Returns
    -------
    Comparison
        The results, with the usual tables and plots. A run that raises an error is in `failures`.

    Raises
    ------
    Exception
        The error of a run, if every run raises one.

    Examples
    --------
    >>> import funcspace as fs
    >>> from discretizations import Chebyshev
    >>> problem = fs.Inclusion(lambda x: x - 1)
    >>> steps = {"short": fs.methods.ForwardBackward(0.5), "exact": fs.methods.ForwardBackward(1)}
    >>> fs.compare(problem, Chebyshev(4), steps).table().column("iterations")
    [27, 1]
    """
    check_keywords("compare", solve_options, ("starts", "n_jobs", *_OPTIONS))
    check_jobs(n_jobs)
    named_methods = _labelled("method", methods, method_name)
    is_one = not isinstance(problem, Mapping | list)
    tasks: dict[Key, Task] = {}
    for name, entry in ({"": problem} if is_one else _labelled("problem", problem, _none)).items():
        posed, own = entry if isinstance(entry, tuple) and not is_one else (entry, {})
        check_keywords(f"the problem {name}", own, ("spaces", "starts", *_OPTIONS))
        options = solve_options | own
        named_starts = _labelled("start", options.pop("starts", starts), _start_label)
        given = _labelled("space", options.pop("spaces", spaces), _space_label)
        named_spaces = {label: as_space(space) for label, space in given.items()}
        for method in named_methods.values():
            check_options(posed, method=method, **options)
        for m, s, H in product(named_methods, named_starts, named_spaces):
            run = partial(_run, posed, named_spaces[H], named_starts[s], method=named_methods[m])
            tasks[(m, s, H) if is_one else (m, s, H, name)] = partial(run, **options)
    return Comparison(dict(zip(tasks, run_all(list(tasks.values()), n_jobs, {}), strict=True)))


def _run(problem: Inclusion | Problem, H: Space, start: Any, **options: Any) -> Result:
    options |= _as_options(start, H)
    if isinstance(problem, Inclusion):
        with np.errstate(all="ignore"):  # so that the first method does not pay for the assembly
            problem.A(H(options.get("x0", 0)))
    return solve(problem, H, **options)


def _as_options(start: Any, space: Space) -> dict[str, Any]:
    if isinstance(start, Mapping):
        check_keywords("a start", start, ("x0", "x1"))
        return dict(start)
    if isinstance(start, tuple | list) and len(start) == 2:
        try:
            start = space(start)
        except (TypeError, ValueError):  # it is no element of a product or of ℝ², so it is a pair
            return {"x0": start[0], "x1": start[1]}
    return {"x0": start}


def _labelled(name: str, items: Any, label: Callable[[Any], str]) -> dict[str, Any]:
    """A dict as it is; a list, or one item alone, under labels that are made distinct."""
    labelled = {str(key): item for key, item in items.items()} if isinstance(items, Mapping) else {}
    if not isinstance(items, Mapping):
        is_many = isinstance(items, Iterable) and not callable(items)
        for index, item in enumerate(items if is_many else [items], start=1):
            text = label(item)
            labelled[text if text and text not in labelled else f"{text or name} {index}"] = item
    if not labelled:
        raise ValueError(f"compare needs at least one {name}")
    return labelled


def _start_label(start: object) -> str:
    if isinstance(start, tuple) and all(labels := list(map(_start_label, start))):
        return f"({', '.join(labels)})" if len(start) == 2 else ""
    label = f"{start:g}" if isinstance(start, int | float) else getattr(start, "__name__", "")
    return "" if label == "<lambda>" else label


def _space_label(space: SpaceLike) -> str:
    return space_label(as_space(space))


def _none(problem: object) -> str:
    return ""
