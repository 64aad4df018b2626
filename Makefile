PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
STUBS ?= common/canita_common/stubs
# Stubs refuse a protobuf older than their generator, so this is the generator of the lowest
# protobuf that pyproject.toml allows. It cannot share an environment with the newest protobuf.
PROTOC := grpcio-tools==1.70.0
PROTOC_VENV ?= .venv-protoc
LOWEST_VENV ?= .venv-lowest
TORCH_VENV ?= .venv-torch
PYTEST := $(BIN)/pytest $(PYTEST_ARGS)

.PHONY: demo test test-lowest test-slow test-torch test-docker test-netns test-slurm \
	lint proto bench clean

demo: $(VENV)/.product ## Train 20 clients over gRPC on synthetic data
	$(BIN)/canita run

test: $(VENV)/.dev ## The tests that need neither root nor Docker
	$(PYTEST) -n auto --maxprocesses 4 \
		-m "not slow and not torch and not docker and not netns and not slurm"

test-lowest: ## The same tests, with each library at the lowest version that pyproject.toml allows
	@floors=$$(mktemp) && trap 'rm "$$floors"' EXIT && $(PYTHON) .ci/floors.py > "$$floors" && \
	$(MAKE) test VENV=$(LOWEST_VENV) PIP_ARGS="--constraint $$floors"

test-slow: $(VENV)/.dev ## Long runs, installation, earlier releases, the soak
	$(PYTEST) -n auto --maxprocesses 4 -m "slow and not docker and not netns"

test-torch: $(TORCH_VENV)/.torch ## Networks, in an environment of their own, since torch is large
	$(TORCH_VENV)/bin/pytest $(PYTEST_ARGS) -n auto --maxprocesses 4 -m torch tests/networks

test-docker: $(VENV)/.dev ## Compose with real containers
	$(PYTEST) -m docker

test-netns: $(VENV)/.dev ## A network namespace per host; needs root
	$(PYTEST) -m netns

test-slurm: $(VENV)/.dev ## deploy/slurm on a Slurm of one node; needs root, slurm-wlm and munge
	$(PYTEST) -m slurm tests/cluster

lint: $(VENV)/.dev ## Style, types, import layers, the proto and its stubs
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/buf lint proto
	$(BIN)/buf format --diff --exit-code proto
	@fresh=$$(mktemp -d) && trap 'rm -r "$$fresh"' EXIT && $(MAKE) -s proto STUBS="$$fresh" && \
	diff -r -x __init__.py -x __pycache__ "$$fresh" $(STUBS) || \
	{ echo "The stubs are out of date: run make proto"; exit 1; }

proto: $(PROTOC_VENV)/.protoc ## Regenerate the stubs
	@out=$$(mktemp -d) && trap 'rm -r "$$out"' EXIT && \
	$(PROTOC_VENV)/bin/python -m grpc_tools.protoc -I proto --python_out="$$out" --pyi_out="$$out" \
		proto/canita/v1/*.proto && cp "$$out"/canita/v1/* $(STUBS)/

bench: $(VENV)/.dev ## The figures of docs/reference/measurements.md
	$(BIN)/python -m benchmarks $(BENCH_ARGS)

clean:
	rm -rf $(VENV) .venv-* build .mypy_cache .ruff_cache .pytest_cache .import_linter_cache

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
		"canita needs Python 3.11 or later: run make with PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.product: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet $(PIP_ARGS) --editable '.[dev]'
	@touch $@ $(VENV)/.product

# timm is for examples/finetune.py.
$(TORCH_VENV)/.torch: pyproject.toml
	$(PYTHON) -m venv $(TORCH_VENV)
	$(TORCH_VENV)/bin/python -m pip install --quiet $(PIP_ARGS) --editable '.[torch]' \
		hypothesis pytest pytest-timeout pytest-xdist timm
	@touch $@

$(PROTOC_VENV)/.protoc: Makefile
	$(PYTHON) -m venv $(PROTOC_VENV)
	$(PROTOC_VENV)/bin/python -m pip install --quiet --only-binary :all: $(PROTOC) || \
	{ echo "$(PROTOC) is built for Python 3.11 to 3.13: run make with PYTHON=python3.11"; exit 1; }
	@touch $@
