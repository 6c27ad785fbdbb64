PYTHON ?= python3
BIN := .venv/bin
BIOME ?= biome
UV ?= $(firstword $(wildcard $(BIN)/uv) uv)
# What the hub needs, and that with the tools for development.
HUB := .venv/.hub
READY := .venv/.ready
PROCESSES ?= 2
SIDE_BY_SIDE := --numprocesses $(PROCESSES) --dist loadgroup
PYTEST := $(BIN)/pytest $(SIDE_BY_SIDE)
OTHER_ENGINE := $(BIN)/python -m tools.other_engine
# The tests whose outcome depends on the engine. Pruning goes first, while no shared hub holds the images.
ENGINE_TESTS := $(patsubst %,tests/containers/test_%.py,prune sandbox doctor lifecycle memory_limit backup outages)
HUB_TESTS := $(BIN)/pytest -p no:cacheprovider $(or $(TESTS),$(ENGINE_TESTS))
INSTALL = $(PYTHON) tools/install.py $(@D) $(if $(CHOSEN),,--any-python) --build-constraints requirements.lock
# A PYTHON that was asked for is compared with the environment's every time.
CHOSEN := $(if $(filter file,$(origin PYTHON)),,always)
# The installer compiles nothing, so Python must be free to keep the bytecode of what it imports.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: up down install test test-full test-oldest test-newest test-cluster soak lint docs bench lock always
.PHONY: test-engines test-docker test-not-root test-podman test-cgroup-v2

up: $(HUB)
	@$(BIN)/simlab up $(if $(DATA),--data "$(DATA)")

down: $(HUB)
	@$(BIN)/simlab down

install: $(HUB)

test: $(READY)
	$(PYTEST) -m "not full"

test-full: $(READY)
	$(PYTEST)

MINUTES ?= 30
SEED ?= 1
soak: $(READY)
	$(BIN)/python -m tests.soak --minutes $(MINUTES) --seed $(SEED)

# Other engines and versions. Each takes PYTHON=..., and TESTS=... for some of the tests. See docs/contributor.md.
test-oldest test-newest: test-%: .venv-%/.ready
	.venv-$*/bin/pytest $(SIDE_BY_SIDE) -m "not full" $(TESTS)

test-engines: test-docker test-not-root test-podman test-cgroup-v2

test-docker test-podman: test-%: $(READY)
	$(OTHER_ENGINE) $* -- $(HUB_TESTS)

test-not-root: $(READY)
	$(OTHER_ENGINE) docker --user 1500 -- $(HUB_TESTS)

test-cgroup-v2: $(READY)
	$(BIN)/python -m tools.cgroup_v2 tests/containers/on_cgroup_v2.py

test-cluster: $(READY)
	@$(BIN)/python -m tools.cluster test $(if $(ONLY),--only $(ONLY)) -- $(TESTS)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	@command -v $(BIOME) >/dev/null || { echo "The JavaScript linter Biome 2 is missing. Install it with" \
		"'conda install -c conda-forge biome' or 'brew install biome', or run make lint BIOME=/path/to/biome"; exit 1; }
	$(BIOME) lint --error-on-warnings

docs: $(HUB)
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs build/manual
	@echo "Open build/manual/index.html in a browser."

# ARGS=--write puts the tables into the manual.
bench: .venv-bench/.ready $(READY)
	.venv-bench/bin/python -m benchmarks $(ARGS)

.venv-bench/.ready: benchmarks/requirements.lock pyproject.toml $(CHOSEN)
	@$(INSTALL) --no-deps --requirements benchmarks/requirements.lock --editable .
	@touch $@

$(HUB): requirements.lock pyproject.toml $(CHOSEN)
	@$(INSTALL) --constraints requirements.lock --editable '.[api,cluster,hub]'
	@touch $@

$(READY): requirements.lock pyproject.toml $(CHOSEN)
	@$(INSTALL) --no-deps --requirements requirements.lock --editable .
	@touch $@ $(HUB)

.venv-newest/.ready: always
	@$(INSTALL) --upgrade --editable '.[dev]'

# Each "name>=1.2" of pyproject.toml becomes "name==1.2". The tools for the tests must fit around those.
.venv-oldest/.ready: always
	@mkdir -p build && sed -n '/^dependencies/,/^dev =/p' pyproject.toml | grep -oE '[a-z0-9_-]+(\[[a-z]+\])?>=[0-9.]+' \
		| sed -E 's/(\[.*\])?>=/==/' >build/oldest.txt
	@$(INSTALL) --constraints build/oldest.txt --editable '.[dev]'

lock:
	$(UV) pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate \
		--extra dev pyproject.toml -o requirements.lock
	$(UV) pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate \
		--extra api --extra cluster --extra hub pyproject.toml images/python/requirements.in -c requirements.lock \
		--no-emit-package rfc3987-syntax --no-emit-package lark -o images/python/requirements.lock
	$(UV) pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate \
		pyproject.toml benchmarks/requirements.in -o benchmarks/requirements.lock
