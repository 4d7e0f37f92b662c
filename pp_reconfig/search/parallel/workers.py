"""Runs independent tasks in this thread, in several, or on the user's executor or Dask cluster."""

import os
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Executor, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import copy_context
from itertools import islice
from typing import Any, Self, TypeVar

from pp_reconfig.errors import InputError, ReconfigError
from pp_reconfig.search.budget import Budget, Stopped, StopSearch
from pp_reconfig.search.options import require_range
from pp_reconfig.search.parallel import parcel

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Result = TypeVar("Result")

_POLL_S = 0.1


class Workers:
    """Use it in a `with` block. Results come in the order of the items, whatever the number of workers."""

    def __init__(self, n_jobs: int = 1, executor: Any = None) -> None:
        if n_jobs != -1:
            require_range("n_jobs (or -1 for all cores)", n_jobs, 1, whole=True)
        self._is_dask = executor is not None and hasattr(executor, "scheduler_info")
        if not (executor is None or self._is_dask or isinstance(executor, Executor)):
            raise InputError(f"executor must be a concurrent.futures executor or a Dask client, got {executor!r}.")
        if executor is not None and n_jobs != 1:
            raise InputError("Give n_jobs or executor, not both: an executor has its own number of workers.")
        self._executor: Any = executor
        self._owns_executor = False
        self._parcels: dict[int, tuple[Any, Any]] = {}
        #: No worker is waited for once this has ended.
        self.budget = Budget()
        self._is_searching = False
        #: True where tasks run in this process, and so share its objects.
        self.share_memory = executor is None or isinstance(executor, ThreadPoolExecutor)
        if self._is_dask:
            self.count = max(sum(executor.nthreads().values()), 1)
        elif executor is not None:
            self.count = getattr(executor, "_max_workers", None) or _cores()
        else:
            self.count = _cores() if n_jobs == -1 else int(n_jobs or 1)

    def __enter__(self) -> Self:
        if self._executor is None and self.count > 1:
            self._executor, self._owns_executor = ThreadPoolExecutor(self.count), True
        return self

    def __exit__(self, *_: object) -> None:
        self._parcels.clear()
        if self._owns_executor:
            self._executor.shutdown(cancel_futures=True)
            self._executor, self._owns_executor = None, False

    def do_without_executor(self) -> None:
        self._executor = None

    @contextmanager
    def searching(self) -> Iterator[None]:
        """Inside the block, the end of the budget ends a `map` that waits, by `StopSearch`."""
        was_searching, self._is_searching = self._is_searching, True
        try:
            yield
        finally:
            self._is_searching = was_searching

    def map(
        self, function: Callable[[Shared, Item], Result], shared: Shared, items: Iterable[Item]
    ) -> Generator[Result, None, None]:
        """`function(shared, item)` for each item, a few ahead of the reader.

        `shared` travels to each worker once, and is used by several threads at a time, so tasks must not change it.
        Outside a search, a task that is late when the budget has ended runs in this thread instead.
        """
        # Ctrl-C in a terminal also ends the processes of a pool.
        if self._executor is None or self._is_interrupted():
            yield from (function(shared, item) for item in items)
            return
        waiting = iter(items)
        running: deque[tuple[Item, Any]] = deque()
        try:
            while True:
                for item in islice(waiting, 2 * self.count - len(running)):
                    running.append((item, self._submit(function, shared, item)))
                if not running:
                    return
                item, future = running[0]
                if not self._arrives(future):
                    future.cancel()
                    result = function(shared, item)
                elif isinstance(result := future.result(), parcel.NotReceived):
                    running[0] = item, self._submit(function, shared, item, resend=True)
                    continue
                running.popleft()
                yield result
        except BrokenExecutor as error:
            if self._is_interrupted():
                raise StopSearch(Stopped.INTERRUPTED) if self._is_searching else KeyboardInterrupt from None
            raise ReconfigError(f"The executor lost a worker and cannot go on: {error}") from error
        finally:
            for _, future in running:
                future.cancel()

    def _is_interrupted(self) -> bool:
        return self.budget.ended == Stopped.INTERRUPTED

    def _arrives(self, future: Any) -> bool:
        """Wait for a task as long as the budget lasts."""
        while not future.done():
            if reason := self.budget.ended:
                if self._is_searching:
                    raise StopSearch(reason)
                return False
            with suppress(TimeoutError):
                future.exception(_POLL_S)
        return True

    def _submit(self, function: Callable[..., Any], shared: Any, item: Any, resend: bool = False) -> Any:
        if self.share_memory:
            return self._executor.submit(copy_context().run, function, shared, item)
        if id(shared) not in self._parcels:
            self._parcels[id(shared)] = shared, self._pack(shared)
        sent, task = self._parcels[id(shared)][1], parcel.packed((function, item))
        if self._is_dask:
            return self._executor.submit(parcel.run, sent, task, pure=False)
        # An executor cannot address a worker, so the first tasks carry the data, and later ones where it is missed.
        sent.uses += 1
        blob = sent.blob if resend or sent.uses <= self.count else None
        return self._executor.submit(parcel.run_by_token, sent.token, blob, task)

    def _pack(self, shared: Any) -> Any:
        sent = parcel.Parcel(shared)
        # As a task and not scattered data, so that Dask can make it again after losing a worker.
        return self._executor.submit(parcel.Parcel.named, sent, key=sent.token) if self._is_dask else sent


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
