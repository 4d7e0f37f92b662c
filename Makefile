# Each target sets up the virtual environment that it needs.
PYTHON ?= python3
DEMO := .venv-demo
DEV := .venv

.PHONY: demo test lint bench clean

demo: $(DEMO)/installed
	$(DEMO)/bin/pp-reconfig run mv_oberrhein

test: lint
	$(DEV)/bin/pytest -n 2 --dist worksteal

lint: $(DEV)/installed
	$(DEV)/bin/ruff check .
	$(DEV)/bin/ruff format --check .
	$(DEV)/bin/mypy
	$(DEV)/bin/lint-imports

bench: $(DEV)/installed
	$(DEV)/bin/python -m benchmarks

$(DEMO)/installed: pyproject.toml
	$(PYTHON) -m venv $(DEMO)
	$(DEMO)/bin/python -m pip install --quiet --editable .
	touch $@

$(DEV)/installed: pyproject.toml
	$(PYTHON) -m venv $(DEV)
	$(DEV)/bin/python -m pip install --quiet --editable ".[dev]"
	touch $@

clean:
	rm -rf $(DEMO) $(DEV) dist .*_cache
	find . -name __pycache__ -prune -exec rm -rf {} +
