# To choose the Python that makes .venv: make book PYTHON=python3.13
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable

.PHONY: book slides instructors test quick lint notebooks problem-sets pdf labs marks bench lock clean environment

book: environment
	$(BIN)/python -m tools.build

# The decks are made from the built pages, so those must be current.
slides: environment
	$(BIN)/python -m tools.build --if-changed
	$(BIN)/python -m tools.slides

instructors: environment
	$(BIN)/python -m tools.build --instructors

# The book comes first, or both workers might set about building it.
test: environment
	$(BIN)/python -m tools.build --if-changed
	$(BIN)/python -m pytest -n 2

quick: environment
	$(BIN)/python -m pytest -n 2 --dist worksteal -m "not slow" simeq tests/package

lint: environment
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

notebooks: environment
	$(BIN)/python -m tools.notebooks

problem-sets: environment
	$(BIN)/python -m tools.problem_sets

pdf: environment
	$(BIN)/python -m tools.pdf

labs: environment
	$(INSTALL) ".[labs]"
	$(BIN)/python -m tools.labs

# make marks LAB=lab2-kls FROM=submissions [SEED=123]. This runs the students' code.
marks: environment
	$(INSTALL) ".[labs]"
	$(BIN)/python -m tools.marking "$(LAB)" "$(FROM)" $(if $(SEED),--seed $(SEED))

bench: environment
	$(INSTALL) ".[peers]"
	$(BIN)/python -m benchmarks.run

# Move every version in constraints.txt to the newest that pyproject.toml allows.
lock:
	$(or $(PYTHON),python3) -m tools.lock

clean:
	rm -rf _build

environment:
	@$(if $(PYTHON),$(PYTHON) -m tools.environment --this-python,python3 -m tools.environment)
