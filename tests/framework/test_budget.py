"""The progress bar for work outside a search."""

import sys

import pytest

from pp_reconfig.search.budget import Budget


@pytest.mark.parametrize(("progress", "is_shown"), [(True, True), (False, False), (None, False)])
def test_later_work_shows_a_bar_by_the_rule_of_the_search(progress, is_shown, capsys, monkeypatch):
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    with Budget(progress=progress).showing("confirming", 3) as advance:
        for _ in range(3):
            advance()
    assert ("confirming 0/3" in capsys.readouterr().err) == is_shown
