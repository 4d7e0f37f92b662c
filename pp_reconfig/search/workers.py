"""Runs independent tasks in this thread, in several, or on the user's executor or Dask cluster."""

import os
import threading
import uuid
from collections import OrderedDict, deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import BrokenExecutor, Executor, ThreadPoolExecutor
from itertools import islice
from typing import Any, Self, TypeVar

from pp_reconfig.errors import InputError, ReconfigError
from pp_reconfig.search.options import require_range

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Result = TypeVar("Result")

_KEPT_PER_WORKER = 4

_received: OrderedDict[str, Any] = OrderedDict()
_receiving = threading.Lock()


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

    def map(
        self, function: Callable[[Shared, Item], Result], shared: Shared, items: Iterable[Item]
    ) -> Generator[Result, None, None]:
        """`function(shared, item)` for each item, a few ahead of the reader.

        `function` must be defined at the top of a module. `shared` travels to each worker once, and is
        used by several threads at a time, so tasks must not change it.
        """
        if self._executor is None:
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
                item, future = running.popleft()
                result = future.result()
                if isinstance(result, _NotReceived):
                    result = self._submit(function, shared, item, resend=True).result()
                yield result
        except BrokenExecutor as error:
            raise ReconfigError(f"The executor lost a worker and cannot go on: {error}") from error
        finally:
            for _, future in running:
                future.cancel()

    def _submit(self, function: Callable[..., Any], shared: Any, item: Any, resend: bool = False) -> Any:
        if self.share_memory:
            return self._executor.submit(function, shared, item)
        if id(shared) not in self._parcels:
            self._parcels[id(shared)] = shared, self._pack(shared)
        parcel = self._parcels[id(shared)][1]
        if self._is_dask:
            return self._executor.submit(_run, function, parcel, item, pure=False)
        # An executor cannot address a worker, so the first tasks carry the data, and later ones where it is missed.
        parcel.uses += 1
        blob = parcel.blob if resend or parcel.uses <= self.count else None
        return self._executor.submit(_run_by_token, function, parcel.token, blob, item)

    def _pack(self, shared: Any) -> Any:
        import cloudpickle

        try:
            parcel = _Parcel(cloudpickle.dumps(shared))
        except Exception as error:
            raise InputError(f"The study cannot be sent to the executor's workers: {error}. Use n_jobs.") from error
        # As a task and not scattered data, so that Dask can make it again after losing a worker.
        return self._executor.submit(_Parcel.named, parcel, key=parcel.token) if self._is_dask else parcel


class _Parcel:
    def __init__(self, blob: bytes) -> None:
        self.blob, self.token, self.uses = blob, f"pp-reconfig-{uuid.uuid4().hex}", 0

    def named(self) -> Self:
        return self


class _NotReceived:
    pass


def _run(function: Callable[..., Any], parcel: _Parcel, item: Any) -> Any:
    return _run_by_token(function, parcel.token, parcel.blob, item)


def _run_by_token(function: Callable[..., Any], token: str, blob: bytes | None, item: Any) -> Any:
    import cloudpickle

    with _receiving:
        if token not in _received:
            if blob is None:
                return _NotReceived()
            _received[token] = cloudpickle.loads(blob)
            while len(_received) > _KEPT_PER_WORKER:
                _received.popitem(last=False)
        shared = _received[token]
    return function(shared, item)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
