PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALLED := $(VENV)/.installed

.PHONY: demo picture test test-rt lint install

demo: $(INSTALLED)
	$(BIN)/genprof run examples/demo.toml
	@echo "Open genprof-out/demo/report.html in a browser, or run: $(BIN)/genprof ui"

# The README's picture.
picture: demo
	cp genprof-out/demo/figures/fft/progress/profiles.png docs/profile.png

test: $(INSTALLED)
	$(BIN)/pytest -n 2 --dist loadfile -m "not serial and not guest"
	$(BIN)/pytest -m "serial and not guest"

test-rt: $(INSTALLED)
	$(BIN)/python -m tests.guest.images
	$(BIN)/pytest -n 2 --dist loadfile -m guest tests/guest

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

install: $(INSTALLED)

$(INSTALLED): pyproject.toml constraints.txt
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "genprof needs Python 3.11: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[dev]"
	touch $@
