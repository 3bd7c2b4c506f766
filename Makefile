PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/pytest -q -n auto --dist worksteal

# The checkout is the package, so the install is a tree of links, made again when a file comes or goes.
FILES := $(shell find engine algorithms problems cli -type f ! -name '*.pyc' | sort | cksum | cut -d' ' -f1)
READY := $(VENV)/.installed-$(FILES)

.PHONY: install demo test test-slow lint benchmark clean

install: $(READY)

$(READY): pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt \
		--config-settings editable_mode=strict --editable '.[mpich,mpisppy,hipo,gurobi,cplex,xpress,dev]'
	rm -f $(VENV)/.installed-*
	touch $@

demo: $(READY)
	$(BIN)/hedgerow solve farmer --set scenarios=5000 --set crops=12 --ranks 2

test: $(READY)
	$(PYTEST) -m 'not slow'

test-slow: $(READY)
	$(PYTEST) -m slow

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p hedgerow
	MYPYPATH=scripts:slurm $(BIN)/mypy --explicit-package-bases scripts slurm
	$(BIN)/lint-imports --no-logo

benchmark: $(READY)
	$(BIN)/python scripts/benchmark.py

clean:
	rm -rf $(VENV) build dist *.egg-info
