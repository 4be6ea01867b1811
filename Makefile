# Every target does its own set-up. The emulation needs root.
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: help demo test test-kernel lint benchmarks random-models setup

help:
	@echo "make demo           run the demo on an emulated network (needs root)"
	@echo "make setup          only install: system packages as root, and $(VENV)"
	@echo "make test           lint, types, import rules and all tests (the emulation needs root)"
	@echo "make lint           lint, types and import rules only"
	@echo "make test-kernel    Mininet, the kernel datapath and systemd, in a guest (needs root)"
	@echo "make random-models  5,000 random models against brute force (SEEDS=FIRST:COUNT)"
	@echo "make benchmarks     every benchmark but the soak (see docs/benchmarks.md)"

demo:
	@[ "$$(id -u)" = 0 ] || { echo "The demo emulates a network and needs root: sudo make demo"; exit 1; }
	@$(MAKE) --no-print-directory setup
	$(BIN)/python mininet/demo.py

test: lint
	@scripts/install-system --tests
	@[ "$$(id -u)" = 0 ] || echo "Not root: the emulation tests are skipped. Run them with: sudo make test"
	$(BIN)/pytest -q -m 'not emulation' --numprocesses 2
	$(BIN)/pytest -q -m emulation

test-kernel: setup
	@scripts/install-system --kernel
	$(BIN)/python tests/kernel/guest.py $(TESTS)

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmarks: setup
	$(BIN)/python -m benchmarks

SEEDS ?= 0:5000
random-models: setup
	RYU_SOL_RANDOM_MODELS=$(SEEDS) $(BIN)/pytest -q -s tests/solver/random_models -k long_run

setup:
	@scripts/install-system
	@$(MAKE) --no-print-directory -s $(VENV)/.installed

$(VENV)/.installed: setup.cfg constraints.txt build-constraints.txt
	scripts/install-venv $(VENV)
	touch $@
