"""What the tasks of a study share, on its way to workers in other processes."""

import io
import pickle
import threading
import uuid
from collections import OrderedDict
from contextlib import nullcontext
from functools import cache, partial
from typing import Any, Self

import cloudpickle

from pp_reconfig.errors import InputError
from pp_reconfig.search import registry
from pp_reconfig.search.contracts import Evaluator

_KEPT_PER_WORKER = 4

_received: OrderedDict[str, Any] = OrderedDict()
_receiving = threading.Lock()
_ONE_AT_A_TIME = threading.RLock()


class Parcel:
    """The shared data of some tasks, with the plugins that are registered in this process."""

    def __init__(self, shared: Any) -> None:
        plugins = {key: _packed_plugin(*key, plugin) for key, plugin in registry.registered().items()}
        self.blob, self.token, self.uses = packed((shared, plugins)), f"pp-reconfig-{uuid.uuid4().hex}", 0

    def named(self) -> Self:
        return self


class NotReceived:
    """The answer of a worker that lacks the parcel."""


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    thread_safe = True

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, Evaluator) and not value.thread_safe:
            self.thread_safe = False
        return super().reducer_override(value)


def packed(value: Any) -> bytes:
    """A pickle of `value`, then one of whether all the evaluators in it are thread-safe."""
    pickler = _Pickler(file := io.BytesIO())
    try:
        pickler.dump(value)
    except Exception as error:
        raise InputError(f"The study cannot be sent to the executor's workers: {error}. Use n_jobs.") from error
    pickle.dump(pickler.thread_safe, file)
    return file.getvalue()


def _unpacked(blob: bytes) -> tuple[Any, bool]:
    file = io.BytesIO(blob)
    return pickle.load(file), pickle.load(file)


def _packed_plugin(kind: str, name: str, plugin: Any) -> bytes | str:
    """Or why it cannot travel, which matters only to a task that asks for it."""
    try:
        return cloudpickle.dumps(plugin)
    except Exception as error:
        return f"The {kind} {name!r} cannot be sent to the executor's workers: {error}. Use n_jobs."


def _unpacked_plugin(blob: bytes | str) -> Any:
    if isinstance(blob, str):
        raise InputError(blob)
    return pickle.loads(blob)


def run(parcel: Parcel, task: bytes) -> Any:
    return run_by_token(parcel.token, parcel.blob, task)


def run_by_token(token: str, blob: bytes | None, task: bytes) -> Any:
    """On a worker: run a packed (function, item). The parcel is unpacked once for all threads of the process."""
    with _receiving:
        if token not in _received:
            if blob is None:
                return NotReceived()
            (shared, plugins), thread_safe = _unpacked(blob)
            loaders = {key: cache(partial(_unpacked_plugin, plugin)) for key, plugin in plugins.items()}
            _received[token] = shared, loaders, thread_safe
            while len(_received) > _KEPT_PER_WORKER:
                _received.popitem(last=False)
        shared, loaders, thread_safe = _received[token]
    (function, item), item_is_thread_safe = _unpacked(task)
    # A copy for each thread would not do for an evaluator that wraps a library with one state per process.
    with nullcontext() if thread_safe and item_is_thread_safe else _ONE_AT_A_TIME, registry.using(loaders):
        return function(shared, item)
