PYTHON ?= python3
BIN := .venv/bin
SOURCES := pyproject.toml setup.py $(wildcard timingkit/recording/native/*) timingkit/model/record.py timingkit/storage/layout.py

.PHONY: demo test lint validate bench traces

demo: .venv/with-aiohttp
	$(BIN)/timingkit demo

# Hundreds of tests start an interpreter, which would compile the package anew wherever bytecode is not written.
test: .venv/with-test
	@$(BIN)/python -m compileall -q timingkit
	$(BIN)/pytest -q -n 3 --dist worksteal

lint: .venv/with-test .venv/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy

validate: .venv/with-bench
	$(BIN)/python -m benchmarks.validate $(ONLY)

traces: .venv/with-bench
	$(BIN)/python -m benchmarks.traces

bench: .venv/with-test .venv/with-bench
	$(BIN)/python -m benchmarks.speed $(ONLY)

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/with-%: $(SOURCES) | $(BIN)/pip
	@echo "Installing timingkit and its $* extra into .venv"
	@$(BIN)/pip install --quiet --disable-pip-version-check --editable ".[$*]"
	@touch $@
