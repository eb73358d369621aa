BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
# `make benchmark` is a target of its own, and not experiment=benchmark.
EXPERIMENTS := $(filter-out benchmark,$(basename $(notdir $(wildcard conf/experiment/*.yaml))))

.DEFAULT_GOAL := help
.PHONY: help setup run sweep test test-all test-gpu test-slurm lint benchmark peers results $(EXPERIMENTS)

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / {printf "  %-18s%s\n", $$1, $$2}' Makefile
	@for name in $(EXPERIMENTS); do \
		printf '  %-18s%s\n' $$name "$$(sed -n '2s/^# //p' conf/experiment/$$name.yaml)"; done

setup: .venv/installed ## Create .venv and install everything; PYTHON= and TORCH_INDEX= are optional

.venv/installed: pyproject.toml constraints.txt
	@sh scripts/setup.sh
	touch $@

run: setup ## Solve the default problem and leave its picture; ARGS="pde=lwr" changes it
	$(BIN)/python -m src.run $(ARGS)

sweep: setup ## Two laws by two methods by four degrees, side by side
	$(BIN)/python -m src.run -m pde=burgers,lwr method=wepinn,vpinn basis.degree=4,8,16,32 $(ARGS)

test: setup ## Run the quick tests
	$(BIN)/python -m pytest -n 2 --dist worksteal -m "not slow and not gpu" $(ARGS)

test-all: setup ## Run the slow ones too, which train to an accuracy and start real sweeps
	$(BIN)/python -m pytest -n 2 --dist worksteal -m "not slurm and not gpu" $(ARGS)

test-gpu: setup ## Train every method and class of problem on a CUDA GPU, beside the CPU
	$(BIN)/python -m pytest -n auto --maxprocesses 6 --dist worksteal -rs -m gpu tests/gpu $(ARGS)

test-slurm: setup ## Start a SLURM of one node in a temporary folder, and test against it
	@$(BIN)/python tests/slurm_cluster.py
	$(BIN)/python -m pytest -m slurm tests/slurm $(ARGS)

lint: setup ## Run ruff on everything and mypy on the source
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmark: setup ## Run the nine 1D cases and print their errors and times
	$(BIN)/python -m benchmarks.cases $(ARGS)

peers: setup ## Compare with DeepXDE and Clawpack, which needs gfortran
	$(INSTALL) '.[peers]'
	$(BIN)/python -m benchmarks.peers $(ARGS)

results: setup ## Write the tables, the keys and the API into the docs
	$(BIN)/python -m benchmarks.pages

$(EXPERIMENTS): setup
	$(BIN)/python -m src.run experiment=$@ $(ARGS)
