# Each target sets up what it needs in .venv. PYTHON picks the interpreter (3.11 or later).
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test breaks lint bench clean

demo: $(VENV)/.core
	$(BIN)/flowcert compare bridge-assignment --budget 200

test: $(VENV)/.test
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadfile

# A red test says something only if it is green without the break. ARGS picks breaks by name.
breaks: test
	$(BIN)/python -m tests.breaks $(ARGS)

# mypy cannot follow the folders' mapping to one package, so it checks a copy laid out as installed.
lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/types && mkdir -p build/types
	cp -R app build/types/flowcert && cp -R models instances exact heuristics checker build/types/flowcert
	$(BIN)/mypy build/types/flowcert

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks $(ARGS)

clean:
	rm -rf $(VENV) build dist *.egg-info

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e '.[$*]'
	touch $@
