"""Calls one function on many seeds: here at first, and on workers once that pays."""

import os
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import Any, NamedTuple, TypeVar

from sepleq_actors.base.errors import InputError, has_package
from sepleq_actors.compiled.memo import code_unchanged
from sepleq_actors.studies.parcels import Parcel
from sepleq_actors.studies.workers import Workers, local_workers

# Starting the workers takes about half as long as this.
_WORTH_WORKERS_SECONDS = 5.0
_BATCHES_A_WORKER = 2
Done = TypeVar("Done")


class _Batch(NamedTuple):
    """Some seeds for a worker, with their place among all."""

    key: int
    parcel: Parcel
    seeds: Sequence[int]


def _play(batch: _Batch) -> list[Any]:
    with batch.parcel.opened() as function, code_unchanged():
        return [function(seed) for seed in batch.seeds]


class SeedPool:
    """The answers don't depend on where the calls are made."""

    def __init__(
        self, workers: int | None, on_progress: Callable[[int, int], object] | None = None
    ) -> None:
        self._asked = workers
        self._count = workers or os.cpu_count() or 1
        self._report = on_progress or (lambda done, total: None)
        self._stack = ExitStack()
        self._pool: Workers[_Batch, list[Any]] | None = None
        self._spent = 0.0
        self._done = 0

    def close(self) -> None:
        self._stack.close()

    def _wants_workers(self, seconds_to_come: float) -> bool:
        if self._count == 1 or not has_package("loky"):
            return False
        return bool(self._asked) or self._spent + seconds_to_come > _WORTH_WORKERS_SECONDS

    def map(self, function: Callable[[int], Done], seeds: Sequence[int]) -> list[Done]:
        total = self._done + len(seeds)
        answers: list[Done] = []
        each = 0.0
        for place, seed in enumerate(seeds):
            if self._wants_workers(each * (len(seeds) - place)):
                try:
                    return answers + self._on_workers(Parcel.of(function), seeds[place:], total)
                except InputError:
                    if self._asked:
                        raise
                    self._count = 1  # The user's code can't be sent, and no one asked for that.
            began = time.perf_counter()
            answers.append(function(seed))
            each = time.perf_counter() - began
            self._spent += each
            self._done += 1
            self._report(self._done, total)
        return answers

    def _on_workers(self, parcel: Parcel, seeds: Sequence[int], total: int) -> list[Any]:
        if self._pool is None:
            self._pool = self._stack.enter_context(local_workers(_play, self._count, self._count))
        size = -(-len(seeds) // (_BATCHES_A_WORKER * self._count))
        for begin in range(0, len(seeds), size):
            self._pool.submit(_Batch(begin, parcel, seeds[begin : begin + size]))
        answers: dict[int, list[Any]] = {}
        while self._pool.running:
            for batch, own in self._pool.finished():
                answers[batch.key] = own
                self._done += len(own)
                self._report(self._done, total)
        return [answer for _, own in sorted(answers.items()) for answer in own]
