"""The clock of a search, and the progress bar for work outside one."""

import sys
from types import SimpleNamespace

import pytest

from pp_reconfig.search import budget
from pp_reconfig.search.budget import Budget


@pytest.mark.parametrize(("progress", "is_shown"), [(True, True), (False, False), (None, False)])
def test_later_work_shows_a_bar_by_the_rule_of_the_search(progress, is_shown, capsys, monkeypatch):
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    with Budget(progress=progress).showing("confirming", 3) as advance:
        for _ in range(3):
            advance()
    assert ("confirming 0/3" in capsys.readouterr().err) == is_shown


def test_the_clock_stands_still_while_paused_and_while_any_thread_compiles(monkeypatch):
    now = SimpleNamespace(s=0.0)
    monkeypatch.setattr(budget, "time", SimpleNamespace(monotonic=lambda: now.s))
    monkeypatch.setattr(budget, "_COMPILING", compiler := budget._CompileClock())
    limited = Budget(time_limit_s=2)
    compiler.on_end(None)  # of work that began before the clock listened
    now.s += 1
    with limited.paused():
        now.s += 10
    compiler.on_start(None)
    now.s += 10
    assert (limited.elapsed_s, limited.ended) == (1, None)
    compiler.on_end(None)
    now.s += 1
    assert (limited.elapsed_s, limited.ended) == (2, "time_limit")
