VENV ?= .venv
BIN := $(VENV)/bin
LAYERS := data models inference simulate
TREE := build/typing/choicezoo
FITS := import sys, ensurepip; sys.exit(sys.version_info < (3, 12))
CANDIDATES := $(PYTHON) python3.12 python3.13 python3.14 python3 python \
	$(wildcard $(HOME)/.pyenv/versions/3.1[2-9]*/bin/python)
OLDEST := build/oldest

.PHONY: demo test oldest lint docs notebooks typing-tree benchmark clean

demo: $(VENV)/.installed
	$(BIN)/choicezoo demo

test: $(VENV)/.dev
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile

# Each dependency at the lowest version that pyproject.toml allows, in an environment of its own.
oldest: $(OLDEST)/.installed
	CHOICEZOO_CACHE=$(OLDEST)/cache $(OLDEST)/bin/pytest --disable-warnings tests/test_smoke.py

$(OLDEST)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m venv --clear $(OLDEST)
	$(BIN)/python .ci/oldest_versions.py > $(OLDEST)/constraints.txt
	$(OLDEST)/bin/python -m pip install --quiet --disable-pip-version-check --no-compile \
		--constraint $(OLDEST)/constraints.txt --editable . pytest
	touch $@

lint: $(VENV)/.dev typing-tree
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	MYPYPATH=build/typing $(BIN)/mypy --strict -p choicezoo
	PYTHONPATH=build/typing:.ci $(BIN)/lint-imports --no-cache

docs: $(VENV)/.dev typing-tree
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict --quiet

# Add FLAGS=--inplace to store the new outputs.
notebooks: $(VENV)/.dev
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/jupyter-execute $(FLAGS) notebooks/*.ipynb

benchmark: $(VENV)/.benchmark
	$(BIN)/python benchmarks/run.py

# mypy and import-linter do not follow the package mapping in pyproject.toml.
typing-tree:
	mkdir -p $(TREE)
	for path in $(LAYERS) interface/*; do ln -sf ../../../$$path $(TREE)/; done

$(BIN)/python:
	@for python in $(CANDIDATES); do \
		if $$python -c '$(FITS)' 2>/dev/null; then exec $$python -m venv $(VENV); fi; \
	done; \
	echo "choicezoo needs Python 3.12 or later, with venv. Install it, or name it: make PYTHON=..." >&2; exit 1

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	touch $@

$(VENV)/.dev $(VENV)/.benchmark: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[$*]'
	touch $@ $(VENV)/.installed

clean:
	rm -rf $(VENV) build dist site *.egg-info
