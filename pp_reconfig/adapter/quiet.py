"""Hides the warnings of libraries from one thread, and leaves the user's settings as they are."""

import logging
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import cast

import numpy as np

_is_quiet = ContextVar("is_quiet", default=False)
# pandas and scipy swap the warning filters without a lock, so two threads inside pandapower would mix them up.
_ONE_AT_A_TIME = threading.RLock()


class _MatchesWhileQuiet(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return _is_quiet.get()


class _WhileQuiet(Warning, metaclass=_MatchesWhileQuiet):
    """As the category of a filter: every warning of a quiet thread, and none of any other."""


_FILTER = ("ignore", None, _WhileQuiet, None, 0)


def _is_heard(record: logging.LogRecord) -> bool:
    return not _is_quiet.get()


@contextmanager
def quiet() -> Iterator[None]:
    """No warning, floating-point error or log line of pandapower comes from this thread inside the block.

    Use it in place of `warnings.catch_warnings`, which acts on all threads and can leave its filter behind.
    """
    with _ONE_AT_A_TIME, np.errstate(all="ignore"):
        # A logger's filter does not reach its children, and a level would silence the other threads too.
        for name, logger in logging.root.manager.loggerDict.copy().items():
            if name.startswith("pandapower") and isinstance(logger, logging.Logger):
                logger.addFilter(_is_heard)
        filters, token = cast("list[object]", warnings.filters), _is_quiet.set(True)
        filters.insert(0, _FILTER)
        try:
            yield
        finally:
            _is_quiet.reset(token)
            with suppress(ValueError):  # the user has reset the filters meanwhile
                filters.remove(_FILTER)
