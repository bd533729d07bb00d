# Every target sets up what it needs in .venv; only Python 3.11 or later is required.
# TESTS narrows `make test` and `make floors`, as in: make test TESTS=tests/robust
PYTHON ?= python3
BIN := .venv/bin
REFRESH := import sys, nbclient, nbformat; book = nbformat.read(sys.argv[1], 4); \
	nbclient.NotebookClient(book, record_timing=False).execute(); nbformat.write(book, sys.argv[1])

.PHONY: demo test lint wheel docs floors bench figures notebooks

demo: .venv/.base
	$(BIN)/regret curve --q 0.9 --zeta 0.1 -n 100 --plot curve.png

test: .venv/.dev
	$(BIN)/pytest -n auto --dist worksteal -q $(TESTS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Builds the wheel, and runs the README against it alone, outside the checkout and with no home.
# Kernels that are compiled already come along; their cache is keyed by the source.
wheel: .venv/.dev
	rm -rf build dist
	$(BIN)/python -m pip wheel --quiet --no-deps --wheel-dir dist .
	set -e; away=$$(mktemp -d); trap 'rm -rf "$$away"' EXIT; \
	$(BIN)/python -m pip install --quiet --no-deps --target "$$away" dist/*.whl; \
	find regret -name '*.kernel' | tar cf - -T - | tar xf - -C "$$away"; cd "$$away"; \
	export HOME=/dev/null PATH="$(abspath $(BIN)):$$PATH"; \
	python -c 'import os, regret; assert regret.__file__.startswith(os.getcwd())'; \
	python -m pytest -q -p no:cacheprovider "$(CURDIR)/tests/test_examples.py" -k "examples_run and README"

# The site, in site/html/index.html. It needs no network, to build or to read.
docs: .venv/.docs
	rm -rf site
	$(BIN)/sphinx-build --conf-dir docs/site --doctree-dir site/doctrees --fail-on-warning --quiet . site/html

# The tests, with every dependency at the lowest version that pyproject.toml allows.
# The second install adds the test tools, and keeps what the first chose.
floors: .venv/.uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv-floors
	$(BIN)/uv pip install --quiet --python .venv-floors --resolution lowest-direct --editable '.[dask]'
	$(BIN)/uv pip install --quiet --python .venv-floors --editable '.[dev]'
	PATH="$(CURDIR)/.venv-floors/bin:$$PATH" pytest -n auto --dist worksteal -q $(TESTS)

bench: .venv/.bench
	for script in benchmarks/bench_*.py; do echo "$$script"; $(BIN)/python "$$script" || exit 1; done

figures: .venv/.base
	$(BIN)/regret reproduce --jobs -1 --out results
	cp results/*.png figures/

notebooks: .venv/.dev
	for book in notebooks/*.ipynb; do \
		PATH="$(abspath $(BIN)):$$PATH" python -c "$(REFRESH)" "$$book" || exit 1; done

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.uv: | $(BIN)/python
	$(BIN)/python -m pip install --quiet uv
	touch $@

.venv/.dev .venv/.docs .venv/.bench: .venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@
