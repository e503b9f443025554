# Each target sets up what it needs in $(VENV).

PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
FAMILIES = basic large_deformation sensitivity special multilinear
PLUGINS = $(FAMILIES) sfepy_compat
SOURCES = pyproject.toml setup.py $(wildcard plugins/*/pyproject.toml) \
	$(wildcard $(foreach suffix,pyx pxi h,core/*/*.$(suffix) core/*/*/*.$(suffix)))

.PHONY: install demo test lint test-asan test-mpi test-packages bench docs tables pictures dist clean

install: $(VENV)/.installed

$(VENV)/.installed: $(SOURCES)
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install -q -e ".[all,test]" $(PLUGINS:%=-e plugins/%)
	$(BIN)/python -m compileall -q core plugins
	touch $@

$(VENV)/.developer: $(VENV)/.installed requirements-dev.txt
	$(BIN)/python -m pip install -q -r requirements-dev.txt
	touch $@

demo: install
	$(BIN)/termwise run examples/bracket.py -o output

test: $(VENV)/.developer
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

# mypy cannot see that the folder core/ is the package termwise, so it is shown a link.
lint: $(VENV)/.developer
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	mkdir -p build/types && ln -sfn ../../core build/types/termwise
	MYPYPATH=build/types $(BIN)/mypy build/types/termwise \
		$(dir $(wildcard plugins/*/termwise_*/py.typed))
	PYTHONPATH=build/types:plugins/petsc $(BIN)/lint-imports

# The tests of all compiled code, on a build with bounds checks and AddressSanitizer (GCC, Linux).
test-asan: $(VENV)/.developer
	TERMWISE_CHECKED_BUILD=1 $(BIN)/python -m pip install -q --no-deps --upgrade --target build/asan .
	LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) $$($(CC) -print-file-name=libstdc++.so)" \
		ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1 \
		PYTHONMALLOC=malloc PYTHONPATH=build/asan \
		$(BIN)/pytest -p no:cacheprovider tests/engine tests/regions tests/fields tests/meshes

test-mpi:
	$(MAKE) -C plugins/petsc test

test-packages: dist
	$(BIN)/pytest tests/packages -o addopts=-q

# Options go in ARGS, as in: make bench ARGS="--gallery --write-docs"
bench: install
	$(BIN)/python -m pip install -q -r benchmarks/requirements.txt
	$(BIN)/python -m compileall -q core plugins benchmarks
	$(BIN)/python -m benchmarks $(ARGS)

docs: install
	$(BIN)/python -m pip install -q -r docs/requirements.txt
	$(BIN)/sphinx-build -W --keep-going -q docs build/docs

tables: install
	$(BIN)/termwise table -o docs/terms $(FAMILIES:%=--family %)

pictures: install
	$(BIN)/python docs/make_pictures.py

dist: $(VENV)/.developer
	rm -rf dist
	for source in . $(PLUGINS:%=plugins/%) plugins/petsc; do \
		$(BIN)/python -m build --outdir dist $$source > /dev/null || exit 1; done
	ls dist

clean:
	rm -rf build dist output $(VENV) .venv-mpi
	find core -name "*.so" -delete
