"""The record of a run: one entry for the start, and one for each update."""

import math
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeAlias

import numpy as np

from funcspace.spaces import Element

Measure: TypeAlias = Callable[[Element], float]


class Recorder:
    """Its clock stands still while a measure is taken. `reported` is the method's inbox."""

    def __init__(self, measure: Measure | Mapping[str, Measure] | None, keep: bool) -> None:
        named = measure if isinstance(measure, Mapping) else {"measure": measure}
        self._measures = {str(name): each for name, each in named.items() if each is not None}
        self._began = time.perf_counter()
        self._series: dict[str, dict[int, float]] = {name: {} for name in self._measures}
        self._iterates: list[Element] | None = [] if keep else None
        self._times: list[float] = []
        self.progress: list[float] = []
        self.reported: dict[str, float] = {}

    @contextmanager
    def paused(self) -> Iterator[None]:
        now = time.perf_counter()
        yield
        self._began += time.perf_counter() - now

    def add(self, x: Element, progress: float) -> None:
        self.progress.append(progress)
        self._times.append(time.perf_counter() - self._began)
        if self._measures:
            with self.paused():
                self.reported.update({name: each(x) for name, each in self._measures.items()})
        while self.reported:
            name, number = self.reported.popitem()
            if name not in self._series:
                self._series[name] = {}
            try:
                self._series[name][len(self.progress) - 1] = float(number)
            except (TypeError, ValueError):
                raise TypeError(f"{name} must be a number, not {number!r:.60}") from None
        if self._iterates is not None:
            self._iterates.append(x)

    def fields(self, progress_label: str) -> dict[str, Any]:
        """Those of a `Result`."""
        histories = {}
        for name, numbers in self._series.items():
            histories[name] = np.full(len(self.progress), math.nan)
            histories[name][list(numbers)] = list(numbers.values())
        histories.setdefault(progress_label, np.array(self.progress))
        label = next(iter(self._measures), progress_label)
        return {
            "iterations": len(self.progress) - 1,
            "seconds": time.perf_counter() - self._began,
            "history": histories[label],
            "history_label": label,
            "histories": histories,
            "times": np.array(self._times),
            "iterates": self._iterates and tuple(self._iterates),
        }
