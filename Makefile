# make estimate solve evaluate [CONFIG=city/config.toml] [DATE=2024-05-21] [OUTPUT=out]

PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt
DEMO := data/demo/config.toml
CONFIG ?= $(DEMO)

NEEDS := .venv/.installed $(if $(filter $(DEMO),$(CONFIG)),$(DEMO))
OPTIONS := --config "$(CONFIG)" $(if $(OUTPUT),--output "$(OUTPUT)")
DAYS := $(if $(DATE),--date "$(DATE)")
RANGE := $(if $(FROM),--from "$(FROM)") $(if $(TO),--to "$(TO)")
LOWEST_TESTS ?= tests/test_town.py tests/test_released_formats.py tests/test_in_memory.py \
	tests/flows/test_with_prefect.py tests/stages/test_analysts_tools.py tests/stages/test_cluster.py

.PHONY: estimate solve evaluate report run serve test test-lowest constraints bench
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

# A night with Prefect, the readers and the known answers, on the lowest declared versions.
test-lowest: $(BIN)/uv
	$(BIN)/uv venv --quiet --clear --python $(PYTHON) .venv-lowest
	$(BIN)/uv pip install --quiet --python .venv-lowest --resolution lowest-direct --editable .
	$(BIN)/uv pip install --quiet --python .venv-lowest duckdb hypothesis pytest setuptools
	.venv-lowest/bin/pytest -q $(LOWEST_TESTS)

# Pins what pyproject.toml has gained. UPGRADE=1 moves every pin to its latest release.
constraints: $(BIN)/uv
	$(BIN)/uv pip compile --quiet pyproject.toml --all-extras --universal --no-annotate \
		--custom-compile-command "make constraints" $(if $(UPGRADE),--upgrade) -o constraints.txt

bench: .venv/.installed-bench
	$(BIN)/python -m benchmarks $(ONLY) $(if $(filter-out $(DEMO),$(CONFIG)),--config "$(CONFIG)") $(DAYS)

$(DEMO): | .venv/.installed
	@$(BIN)/taxi-pipeline demo $(@D)

$(BIN)/uv: | $(BIN)/python
	$(BIN)/python -m pip install --quiet uv

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	@touch $@

.venv/.installed-%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable ".[$*]"
	@touch $@ .venv/.installed
