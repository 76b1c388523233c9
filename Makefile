PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# The tests of a file stay in one process, because they share their servers.
PARALLEL ?= --numprocesses=auto --dist=loadfile

.PHONY: demo run test test-quick coverage lint bench clean

demo: $(VENV)/.runtime
	$(BIN)/rdap-negotiator demo $(ARGS)

run: $(VENV)/.runtime
	$(BIN)/rdap-negotiator serve $(if $(BACKEND),--backend '$(BACKEND)') $(ARGS)

test: $(VENV)/.dev
	$(BIN)/pytest $(PARALLEL) $(ARGS)

test-quick: $(VENV)/.dev
	$(BIN)/pytest $(PARALLEL) -m 'not slow' $(ARGS)

coverage: $(VENV)/.dev
	$(BIN)/pytest $(PARALLEL) --cov --cov-report=term:skip-covered --cov-report=html $(ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict rdap_negotiator

bench: $(VENV)/.dev
	$(BIN)/python -m benchmarks $(ARGS)

clean:
	rm -rf $(VENV) build dist htmlcov *.egg-info

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.runtime: setup.cfg | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[history,metrics]'
	touch $@

$(VENV)/.dev: setup.cfg | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ $(VENV)/.runtime
