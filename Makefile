PYTHON ?= python3
BIN := .venv/bin

# The shell reads the name from the environment, so no character in it is special.
override FILE := $(value FILE)
export FILE

.PHONY: demo test bench lint docs clean

demo: .venv/.runtime
	$(BIN)/reelmesh demo $(if $(FILE),-- "$$FILE")

test: .venv/.dev
	$(BIN)/pytest -n 3 $(TESTS)

bench: .venv/.dev
	$(BIN)/python -m bench $(PARTS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.runtime
	$(BIN)/python docs/generate.py

clean:
	rm -rf .venv .players

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.runtime: pyproject.toml | $(BIN)/pip
	@echo 'Installing the dependencies into .venv. This is done once, and takes a minute.'
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ .venv/.runtime
