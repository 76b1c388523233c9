PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# The tests of a file stay in one process, because they share their servers.
PARALLEL ?= --numprocesses=auto --dist=loadfile
CHROMIUM ?= chromium
SCREENSHOT_PORT ?= 8000

.PHONY: demo run test test-quick coverage lint bench screenshot clean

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

# The README's picture: the HTML report of `check` for the demo's backend.
# As root, pass CHROMIUM='chromium --no-sandbox'.
screenshot: $(VENV)/.runtime
	mkdir -p build
	$(BIN)/gunicorn --bind 127.0.0.1:$(SCREENSHOT_PORT) --no-control-socket --log-level warning \
	    rdap_negotiator.demo.legacy:app & backend=$$!; trap 'kill $$backend' EXIT; \
	sleep 2 && kill -0 $$backend && \
	RDAP_NEGOTIATOR_PUBLIC_URL=https://rdap.example RDAP_NEGOTIATOR_NORMALIZE_NAMES=true \
	RDAP_NEGOTIATOR_REPAIR_ENABLED=true RDAP_NEGOTIATOR_CONTACTS_LOSSLESS=true \
	RDAP_NEGOTIATOR_CONTACTS_FORM=jscontact RDAP_NEGOTIATOR_CONTACTS_SUNSET_END=2030-01-01T00:00:00Z \
	RDAP_NEGOTIATOR_CONTACTS_DEPRECATION_END=2030-07-01T00:00:00Z \
	$(BIN)/rdap-negotiator check --backend http://127.0.0.1:$(SCREENSHOT_PORT) --html build/report.html \
	    /domain/mill.example /domain/forge.example /entity/MILL-1 /ip/192.0.2.0/24 > /dev/null
	$(CHROMIUM) --headless --hide-scrollbars --disable-lcd-text --window-size=1040,860 \
	    --force-device-scale-factor=0.8 --host-resolver-rules='MAP * ~NOTFOUND' \
	    --screenshot=docs/report.png build/report.html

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
