# Each target makes the environment that it needs, from nothing but Python 3.11+ and make.
PYTHON ?= $(firstword $(foreach name,python3 python3.13 python3.12 python3.11 python,$(shell \
	$(name) -c 'import sys; print("$(name)" * (sys.version_info >= (3, 11)))' 2>/dev/null)))
VENV ?= .venv
BIN := $(VENV)/bin
BENCH := $(BIN)/pytest tests/benchmarks --benchmark-enable --benchmark-columns=min,median,rounds \
	--benchmark-sort=name

.PHONY: figures paper docs docs-refresh test test-lowest lint install clean
.PHONY: bench bench-core bench-compare bench-history bench-release

# Both draw only what is out of date; ARGS=--force draws all.
figures: $(VENV)/.installed
	$(BIN)/phonoflux figures $(ARGS)

paper: $(VENV)/.installed
	$(BIN)/phonoflux figures 1 2 3 4 5 6 7 8 $(ARGS)

test: $(VENV)/.installed-dev
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

# The tests with the lowest version of each package that pyproject.toml allows.
test-lowest:
	$(MAKE) VENV=.venv-lowest .venv-lowest/bin/pip
	sed -n 's/^  - \([a-z-]*\)>=/\1==/p' environment.yml | grep -v ^python== > .venv-lowest/lowest.txt
	.venv-lowest/bin/pip install --quiet --constraint .venv-lowest/lowest.txt --editable ".[atoms,dask,dev]"
	.venv-lowest/bin/pytest -n auto --maxprocesses 4 --dist worksteal $(ARGS)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Warnings, and with them broken links, fail the build.
docs: $(VENV)/.installed-docs
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --conf-dir docs/site docs out/manual
	@echo "The manual is at out/manual/index.html"

# Renews what the pages show: the gallery, the tutorials' pictures, and what their code prints.
docs-refresh: figures $(VENV)/.installed-dev
	$(BIN)/python docs/site/gallery.py out/figures
	PHONOFLUX_REFRESH_DOCS=1 $(BIN)/pytest -n auto --maxprocesses 4 -k test_page tests/docs

install: $(VENV)/.installed

# Saves the run in .benchmarks/; bench-compare measures against the latest one there.
bench: $(VENV)/.installed-dev
	$(BENCH) --benchmark-autosave $(ARGS)

bench-core: $(VENV)/.installed-dev
	$(subst tests/benchmarks,tests/benchmarks/test_core.py,$(BENCH)) --benchmark-autosave $(ARGS)

bench-history: $(VENV)/.installed
	$(BIN)/python tests/benchmarks/history.py

bench-compare: $(VENV)/.installed-dev
	@ls .benchmarks/*/*.json >/dev/null 2>&1 || { echo "No saved run; run 'make bench' first."; exit 1; }
	$(BENCH) --benchmark-compare --benchmark-compare-fail=min:50% $(ARGS)

# Times the two-time integrator beside that of an earlier release, which git must hold.
bench-release: $(VENV)/.installed
	$(BIN)/python tests/benchmarks/workloads.py $(ARGS)

clean:
	rm -rf out build dist .hypothesis .mypy_cache .pytest_cache .ruff_cache .import_linter_cache

$(BIN)/pip:
	@test -n "$(PYTHON)" || { echo "Python 3.11 or newer is needed; run make PYTHON=/path/to/it."; exit 1; }
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[atoms]"
	touch $@

$(VENV)/.installed-docs: docs/site/requirements.txt $(VENV)/.installed
	$(BIN)/pip install --quiet --requirement $<
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[atoms,dask,dev]"
	touch $(VENV)/.installed $@
