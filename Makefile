# make estimate solve evaluate [CONFIG=city/config.toml] [DATE=2024-05-21] [OUTPUT=out]

PYTHON ?= python3
BIN := .venv/bin
DEMO := data/demo/config.toml
CONFIG ?= $(DEMO)

NEEDS := .venv/.installed $(if $(filter $(DEMO),$(CONFIG)),$(DEMO))
OPTIONS := --config "$(CONFIG)" $(if $(OUTPUT),--output "$(OUTPUT)")
DAYS := $(if $(DATE),--date "$(DATE)")
RANGE := $(if $(FROM),--from "$(FROM)") $(if $(TO),--to "$(TO)")

.PHONY: estimate solve evaluate report run serve test bench
.NOTPARALLEL:

estimate solve evaluate report: $(NEEDS)
	@$(BIN)/taxi-pipeline $@ $(OPTIONS) $(DAYS)

run: $(NEEDS)
	@$(BIN)/taxi-pipeline run $(OPTIONS) $(DAYS) $(RANGE)

serve: $(NEEDS)
	@$(BIN)/taxi-pipeline serve $(OPTIONS)

test: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -q -n 2 --dist loadfile

bench: .venv/.installed-bench
	$(BIN)/python -m benchmarks $(ONLY) $(if $(filter-out $(DEMO),$(CONFIG)),--config "$(CONFIG)") $(DAYS)

$(DEMO): | .venv/.installed
	@$(BIN)/taxi-pipeline demo $(@D)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

.venv/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	@touch $@ .venv/.installed
