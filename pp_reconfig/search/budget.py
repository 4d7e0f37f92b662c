"""When a search must end, and how it shows that it is running."""

import copy
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from enum import StrEnum
from functools import cache
from typing import Any

from numba.core import event

from pp_reconfig.errors import InputError
from pp_reconfig.search.options import require_range

BAR_DELAY_S = 2.0


class Stopped(StrEnum):
    """Why a search ended. Each member equals its name in lower case, such as "finished".

    Attributes:
        FINISHED: By the method's own rule.
        EXHAUSTED: Every candidate that could be better was evaluated, so the best is the optimum.
        NO_CHOICE: There was only one candidate.
        TIME_LIMIT: `time_limit_s` had passed.
        MAX_EVALUATIONS: `max_evaluations` were spent.
        INTERRUPTED: By Ctrl-C.

    Example:
        >>> pr.reconfigure(net, max_evaluations=10).stopped == pr.Stopped.MAX_EVALUATIONS
    """

    FINISHED = "finished"  # by the method's own rule
    EXHAUSTED = "exhausted"  # every candidate was evaluated, so the best is the optimum
    NO_CHOICE = "no_choice"
    TIME_LIMIT = "time_limit"
    MAX_EVALUATIONS = "max_evaluations"
    INTERRUPTED = "interrupted"


class StopSearch(BaseException):
    """Unwinds a method. It is no `Exception`, so that a plugin's own handlers let it pass."""

    def __init__(self, reason: Stopped) -> None:
        super().__init__(reason)
        self.reason = reason


class _CompileClock(event.Listener):  # type: ignore[misc]
    """Adds up the time spent compiling. numba compiles in one thread at a time."""

    def __init__(self) -> None:
        self._depth = 0
        #: The seconds of all finished work, and when that in hand began. One value, since other threads read it.
        self._reading: tuple[float, float | None] = 0.0, None

    @property
    def seconds(self) -> float:
        finished, since = self._reading
        return finished if since is None else finished + time.monotonic() - since

    def on_start(self, started: Any) -> None:
        if not self._depth:
            self._reading = self.seconds, time.monotonic()
        self._depth += 1

    def on_end(self, ended: Any) -> None:
        self._depth = max(self._depth - 1, 0)
        if not self._depth:
            self._reading = self.seconds, None


_COMPILING = _CompileClock()


@cache
def _start_compile_clock() -> None:
    """Once for the process: a listener that comes and goes misses events of other threads."""
    event.register("numba:compile", _COMPILING)


class Budget:
    """The clock starts when this is made, and stands still while kernels compile."""

    def __init__(
        self, time_limit_s: float | None = None, max_evaluations: int | None = None, progress: bool | None = None
    ) -> None:
        require_range("time_limit_s", time_limit_s, 0)
        require_range("max_evaluations", max_evaluations, 1, whole=True)
        if progress not in (None, True, False):
            raise InputError(f"progress is {progress!r}; it must be True, False or None.")
        self.time_limit_s, self.max_evaluations = time_limit_s, max_evaluations
        self._progress = progress
        _start_compile_clock()
        self._compiling = _COMPILING
        self._started = time.monotonic() - self._compiling.seconds
        self._interrupted = False
        self._bar: Any = None
        self._done = 0.0

    @property
    def elapsed_s(self) -> float:
        return max(time.monotonic() - self._compiling.seconds - self._started, 0.0)

    def _less(self, evaluations: int) -> "Budget":
        """For a further pass: on the same clock, and with so many evaluations spent."""
        rest = copy.copy(self)
        rest.max_evaluations = None if self.max_evaluations is None else self.max_evaluations - evaluations
        rest._bar, rest._done = None, 0.0
        return rest

    @property
    def ended(self) -> Stopped | None:
        """Why no more time may be spent, if so."""
        if self._interrupted:
            return Stopped.INTERRUPTED
        return Stopped.TIME_LIMIT if self.time_limit_s is not None and self.elapsed_s >= self.time_limit_s else None

    def check(self, evaluations: int, best: float, done: float | None = None) -> None:
        """Raise `StopSearch` if the time is up or the user has asked to stop."""
        if reason := self.ended:
            raise StopSearch(reason)
        if self._bar is not None:
            elapsed = self.elapsed_s
            shares = (done or 0, elapsed / (self.time_limit_s or 1e300), evaluations / (self.max_evaluations or 1e300))
            self._done = min(max(self._done, *shares), 1.0)
            if self._progress or elapsed > BAR_DELAY_S:
                self._bar.set_description_str(f"{evaluations:,} evaluated, best {best:.6g}", refresh=False)
                self._bar.update(self._done - self._bar.n)

    @contextmanager
    def paused(self) -> Iterator[None]:
        """The clock stands still inside the block."""
        before = self.elapsed_s
        yield
        self._started += self.elapsed_s - before

    @contextmanager
    def running(self) -> Iterator[None]:
        form = "{percentage:3.0f}%|{bar:24}| {elapsed} {desc}"
        with self._deferred_interrupt(), self._progress_bar(1.0, form) as self._bar:
            yield

    @contextmanager
    def showing(self, label: str, total: int) -> Iterator[Callable[[], object]]:
        """A progress bar for work outside a search. Call what it yields after each of the `total` steps."""
        with self._progress_bar(total, "{percentage:3.0f}%|{bar:24}| {elapsed} {desc} {n}/{total}", label) as bar:
            yield (lambda: None) if bar is None else bar.update

    @contextmanager
    def waiting(self, label: str) -> Iterator[None]:
        """Shows the time that passes in one long call, which cannot tell how far it is. Ctrl-C sets `ended`."""
        with self._deferred_interrupt(), self._progress_bar(1.0, "{elapsed} {desc}", label) as bar:
            done = threading.Event()

            def tick() -> None:
                while not done.wait(0.5):
                    bar.update(0)

            if bar is not None:
                (ticker := threading.Thread(target=tick, daemon=True)).start()
            try:
                yield
            finally:
                done.set()
                if bar is not None:
                    ticker.join()

    def _progress_bar(self, total: float, form: str, label: str = "") -> AbstractContextManager[Any]:
        is_watched = "ipykernel" in sys.modules or (sys.stderr and sys.stderr.isatty())
        if not (total and (is_watched if self._progress is None else self._progress)):
            return nullcontext()
        from tqdm import tqdm

        delay = 0 if self._progress else BAR_DELAY_S
        return tqdm(desc=label, total=total, delay=delay, leave=False, miniters=0, bar_format=form)

    @contextmanager
    def _deferred_interrupt(self) -> Iterator[None]:
        """The first Ctrl-C ends the search at its next check, since kernels cannot take an exception."""
        on_main_thread = threading.current_thread() is threading.main_thread()
        if not on_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield
            return

        def on_interrupt(*_: Any) -> None:
            self._interrupted = True
            signal.signal(signal.SIGINT, signal.default_int_handler)

        signal.signal(signal.SIGINT, on_interrupt)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)
