"""Lends the generator of the `random` module, which DEAP draws from, to one search at a time."""

import random
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar

from pp_reconfig.search.budget import Budget

_OUTERMOST = threading.Lock()
_turn = ContextVar("turn", default=_OUTERMOST)


@contextmanager
def seeded_global_random(seed: int, budget: Budget) -> Iterator[None]:
    """Searches in other threads wait for their turn, off the clock. The user's state is put back."""
    with ExitStack() as stack:
        with budget.paused():
            stack.enter_context(_turn.get())
        # Searches inside this one, also on its worker threads, would wait for ever: they get a lock of their own.
        stack.callback(_turn.reset, _turn.set(threading.Lock()))
        stack.callback(random.setstate, random.getstate())
        random.seed(seed)
        yield
