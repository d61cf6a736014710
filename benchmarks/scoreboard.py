"""Whether `solve_adaptive` reaches its tolerance, and tells the truth when it does not.

Run as `python benchmarks/scoreboard.py [seed ...]`. It lists each run that is not a quick success.
"""

import sys
import warnings
from collections import Counter
from typing import NamedTuple

from manufactured import cases

import funcspace as fs

TOLERANCES = (1e-6, 1e-10)
SEEDS = (601, 602, 603)
SECONDS = 2
ROUNDING = 1e-14  # relative to the solution's size


class Outcome(NamedTuple):
    """`verdict` is "reached", "explained", "refused" (there is no solution), or "FALSE"."""

    verdict: str
    error: float
    result: fs.Result


def run(case, tol):
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always")
        result = fs.solve_adaptive(case.problem, tol=tol * case.unit, **case.options)
    claims = result.converged and not any(w.category is fs.AccuracyWarning for w in warned)
    if case.exact is None:
        return Outcome("FALSE" if result.converged else "refused", float("nan"), result)
    error, estimate = case.error(result.x) / case.unit, result.error_estimate / case.unit
    if error > 10 * estimate + ROUNDING or (claims and error > 10 * tol):
        return Outcome("FALSE", error, result)
    return Outcome("reached" if error <= 3 * tol else "explained", error, result)


def main(seeds=SEEDS):
    counts, times = Counter(), []
    for seed in seeds:
        for name, case in cases(seed):
            for tol in TOLERANCES:
                verdict, error, result = run(case, tol)
                verdict = "slow" if verdict == "reached" and result.seconds > SECONDS else verdict
                counts[verdict] += 1
                times.append(result.seconds)
                if verdict not in ("reached", "refused"):
                    print(
                        f"{verdict}: {name}, seed {seed}, tol {tol:g}: error {error:.0e}, estimate "
                        f"{result.error_estimate:.0e}, {result.seconds:.1f} s; {result.message}"
                    )
    solvable = counts.total() - counts["refused"]
    print(dict(counts), f"{counts['reached'] / solvable:.1%} of the solvable runs were reached")
    print(f"median {1e3 * sorted(times)[len(times) // 2]:.0f} ms, longest {max(times):.1f} s")


if __name__ == "__main__":
    main(tuple(map(int, sys.argv[1:])) or SEEDS)
