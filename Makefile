# Each target sets up the virtual environment that it needs.
PYTHON ?= python3
DEMO := .venv-demo
DEV := .venv
BENCH := .venv-bench
LOWEST := .venv-lowest
# The newest is the last of the range in pyproject.toml.
PANDAPOWERS := $(addprefix .venv-pandapower-,3.1 3.4 newest)
# The extra "all", but with the simbench that fits: its own needs pandapower 3.4 or later.
BESIDE_ANY_PANDAPOWER := --editable ".[conic]" openpyxl "dask[distributed]" simbench
AGAINST_RUNPP := tests/switching/test_properties.py tests/switching/test_newton.py tests/switching/test_scenario_flows.py \
	tests/decisions/test_compiled_cells.py tests/control tests/uncertainty/test_capability_curves.py \
	tests/stability/test_loadability.py tests/fronts/test_three_phase.py tests/fronts/test_dg_objectives.py

.PHONY: demo test pytest lint coverage bench reproduce lowest versions tutorials clean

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

# coverage.py cannot see into compiled kernels, so their bodies count as missed.
coverage: $(DEV)/installed
	$(DEV)/bin/pytest -n 2 --dist worksteal --cov --cov-report=term --cov-report=html

bench: $(BENCH)/installed
	$(BENCH)/bin/python -m benchmarks

reproduce: $(DEV)/installed lowest versions
	$(DEV)/bin/python -m benchmarks.reproduce
	$(DEV)/bin/pytest -n 2 --dist worksteal -m slow

# Its own cache, since two versions of numba would keep replacing each other's kernels.
lowest: $(LOWEST)/installed
	NUMBA_CACHE_DIR="$(CURDIR)/$(LOWEST)/kernels" $(LOWEST)/bin/python -m benchmarks.main_studies

versions: $(addsuffix /installed,$(PANDAPOWERS))
	set -e; for venv in $(PANDAPOWERS); do \
		export NUMBA_CACHE_DIR="$(CURDIR)/$$venv/kernels"; \
		$$venv/bin/python -m benchmarks.main_studies; \
		$$venv/bin/pytest --quiet $(AGAINST_RUNPP); \
	done

tutorials: $(BENCH)/installed
	PATH="$(CURDIR)/$(BENCH)/bin:$$PATH" python tutorials/refresh.py

$(DEMO)/installed: PACKAGE := .
$(DEV)/installed: PACKAGE := .[dev]
$(BENCH)/installed: PACKAGE := .[bench]

%/installed: pyproject.toml
	$(PYTHON) -m venv $*
	$*/bin/python -m pip install --quiet --no-compile --editable "$(PACKAGE)"
	touch $@

$(LOWEST)/installed: pyproject.toml .ci/lowest_versions.py
	$(PYTHON) -m venv $(LOWEST)
	$(LOWEST)/bin/python .ci/lowest_versions.py > $(LOWEST)/pins.txt
	$(LOWEST)/bin/python -m pip install --quiet --no-compile --constraint $(LOWEST)/pins.txt $(BESIDE_ANY_PANDAPOWER)
	touch $@

.venv-pandapower-%/installed: pyproject.toml
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --no-compile --upgrade $(BESIDE_ANY_PANDAPOWER) pytest \
		"pandapower$(if $(filter newest,$*),,==$*.*)"
	touch $@

clean:
	rm -rf $(DEMO) $(DEV) $(BENCH) $(LOWEST) $(PANDAPOWERS) .coverage htmlcov dist .*_cache
	find . -name __pycache__ -prune -exec rm -rf {} +
