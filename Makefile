PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-all lab notebooks lint campaign bench clean

demo: .venv/has-test
	$(BIN)/qderive derive examples/gate.toml
	$(BIN)/qderive check examples/general.toml "(1 - A'(1))(z - 1) / (z - A(z))" --measure work; test $$? -eq 1
	$(BIN)/qderive solve examples/buffer.toml --measure loss_probability --digits 40

# One BLAS thread a worker: the workers already fill the cores.
test: .venv/has-test
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto -m "not slow"

test-all: .venv/has-test
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto

lab: .venv/has-notebooks
	$(BIN)/jupyter lab notebooks

# Runs each notebook from a clean kernel, and leaves the stored outputs as they are.
notebooks: .venv/has-notebooks
	ls notebooks/*.ipynb | PATH="$(CURDIR)/$(BIN):$$PATH" OPENBLAS_NUM_THREADS=1 xargs -n 1 -P 2 jupyter execute

lint: .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict -p qderive
	$(BIN)/lint-imports

campaign: .venv/has-test
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m campaign

bench: .venv/has-bench
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks $(ONLY)

clean:
	rm -rf .venv build dist *.egg-info

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
