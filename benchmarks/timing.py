"""Timing on a noisy machine: contestants take turns, and each is given its median."""

import statistics
import time

import numpy as np


def race(contestants, seconds=3.0):
    """The median time of each callable, from at least five interleaved rounds."""
    times = {name: [] for name in contestants}
    repeats = {name: max(1, int(0.02 / timed(run))) for name, run in contestants.items()}
    end, rounds = time.perf_counter() + seconds, 0
    while rounds < 5 or time.perf_counter() < end:
        for name, run in contestants.items():
            times[name].append(sum(timed(run) for _ in range(repeats[name])) / repeats[name])
        rounds += 1
    return {name: statistics.median(values) for name, values in times.items()}


def timed(run):
    began = time.perf_counter()
    run()
    return time.perf_counter() - began


def check_same(answers, rtol=1e-9):
    """Refuse to time contestants that do not compute the same thing."""
    (_, reference), *others = answers.items()
    for name, answer in others:
        if not np.linalg.norm(answer - reference) <= rtol * np.linalg.norm(reference):
            raise AssertionError(f"{name} gives another answer")
