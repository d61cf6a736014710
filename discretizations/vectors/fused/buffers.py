"""Reuse of large arrays: a fresh one costs a page fault for every page that is written."""

import numpy as np

from discretizations.support.arrays import Array

_IDLE_BYTES = 2**27  # kept between solves, for as long as the space lives


class Pool:
    """Hands out arrays of one size, and takes each back when nothing refers to it any more."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._idle: list[Array] = []

    def take(self) -> Array:
        try:
            memory = self._idle.pop()
        except IndexError:
            spare = np.empty(self._size + 8)
            start = -spare.ctypes.data % 64 // 8  # on a cache line, so that no load straddles two
            memory = spare[start : start + self._size]
        return np.asarray(_Lease(memory, self._idle))


class _Lease:
    """The base of an array from the pool, so it outlives the array and every view of it."""

    def __init__(self, memory: Array, idle: list[Array]) -> None:
        self._memory, self._idle = memory, idle
        self.__array_interface__ = memory.__array_interface__

    def __del__(self) -> None:
        if len(self._idle) < max(4, _IDLE_BYTES // self._memory.nbytes):
            self._idle.append(self._memory)
