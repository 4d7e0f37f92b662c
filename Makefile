# Each target sets up the virtual environment that it needs.
PYTHON ?= python3
DEMO := .venv-demo
DEV := .venv
BENCH := .venv-bench

.PHONY: demo test pytest lint bench reproduce tutorials clean

demo: $(DEMO)/installed
	$(DEMO)/bin/pp-reconfig run mv_oberrhein

test: $(DEV)/installed
	$(MAKE) --jobs 2 lint pytest

pytest: $(DEV)/installed
	$(DEV)/bin/pytest -n 2 --dist worksteal

lint: $(DEV)/installed
	$(DEV)/bin/ruff check .
	$(DEV)/bin/ruff format --check .
	$(DEV)/bin/mypy
	$(DEV)/bin/lint-imports

bench: $(BENCH)/installed
	$(BENCH)/bin/python -m benchmarks

reproduce: $(DEV)/installed
	$(DEV)/bin/python -m benchmarks.reproduce
	$(DEV)/bin/pytest -n 2 --dist worksteal -m slow

tutorials: $(BENCH)/installed
	PATH="$(CURDIR)/$(BENCH)/bin:$$PATH" python tutorials/refresh.py

$(DEMO)/installed: PACKAGE := .
$(DEV)/installed: PACKAGE := .[dev]
$(BENCH)/installed: PACKAGE := .[bench]

%/installed: pyproject.toml
	$(PYTHON) -m venv $*
	$*/bin/python -m pip install --quiet --no-compile --editable "$(PACKAGE)"
	touch $@

clean:
	rm -rf $(DEMO) $(DEV) $(BENCH) dist .*_cache
	find . -name __pycache__ -prune -exec rm -rf {} +
