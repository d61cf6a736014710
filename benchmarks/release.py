"""Iterations and easy solves, here and in another checkout: python benchmarks/release.py FOLDER.

Each checkout runs in a process of its own, and the two take turns.
"""

import statistics
import subprocess
import sys
from pathlib import Path

WORKER = """
import sys, time
import funcspace as fs
from discretizations import QuadratureGrid
from funcspace.papers.cases import CASES
from funcspace.papers.tan_cho import SPLIT_FEASIBILITY
problems = {name: case.problem for name, case in CASES.items()} | {"split": SPLIT_FEASIBILITY}
starts = {}
for line in sys.stdin:
    kind, name, n = line.split()
    if n not in starts:
        starts = {n: fs.L2(QuadratureGrid(int(n)))(lambda t: 500 * (t**3 + 2 * t))}
    x0, repeats = starts[n], max(1, 2000 // int(n))
    method = fs.methods.FISTA(2.0) if name == "bounded-control" else fs.methods.ViscosityTseng()
    options = {"method": method, "x0": x0, "stop": lambda s: s.n == 20} if kind == "step" else {}
    began = time.perf_counter()
    for _ in range(repeats):
        if kind == "adaptive":
            fs.solve_adaptive(problems[name])
        else:
            fs.solve(problems[name], x0.space, **options)
    print((time.perf_counter() - began) / repeats / (20 if options else 1), flush=True)
"""


def ask(worker, case):
    print(case, file=worker.stdin, flush=True)
    return float(worker.stdout.readline())


if __name__ == "__main__":
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    folders = Path(__file__).parent.parent, sys.argv[1]
    workers = [subprocess.Popen([sys.executable, "-c", WORKER], cwd=f, **pipes) for f in folders]
    sizes, easy = (64, 4096, 2**20), ("obstacle", "soft-threshold")
    cases = [f"step {p} {n}" for n in sizes for p in ("split", easy[1], "bounded-control")]
    cases += [f"solve {name} {n}" for n in sizes for name in easy]
    cases += [f"adaptive {name} 1000" for name in easy]
    for case in cases:
        rounds = [[ask(worker, case) for worker in workers] for _ in range(25)][2:]
        here, there = (1e6 * statistics.median(times) for times in zip(*rounds, strict=True))
        print(f"{case:32}{here:10.1f} µs{there:10.1f} µs{here / there:7.2f}")
    for worker in workers:
        worker.communicate()
