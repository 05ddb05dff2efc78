PYTHON ?= python3
BIN := .venv/bin
PIP ?= $(BIN)/python -m pip --disable-pip-version-check
INSTALL := $(PIP) install --quiet -c requirements.lock
PROMTOOL ?= $(or $(wildcard $(BIN)/promtool),$(shell command -v promtool))

# Without cached bytecode, every process that the tests start would compile escd again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: up test release lowest lint bench soak stubs reference lock

up: .venv/runtime-installed  ## Both services and the demo stream. ARGS go to `escd up`.
	@exec $(BIN)/escd up $(ARGS)

test: .venv/dev-installed  ## ARGS go to pytest.
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 3 --dist loadfile --no-loadscope-reorder \
		-m "not release" $(ARGS)

release: lint test lowest  ## Those, and the tests that are too long for every change.
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 3 -m release

# Its kernels are kept apart, since each version of Numba overwrites those of another.
lowest: .venv/dev-installed  ## The main job on the lowest versions allowed, beside users' other tools.
	$(BIN)/uv venv --quiet --allow-existing --python $(BIN)/python .venv-lowest
	$(BIN)/uv pip install --quiet --python .venv-lowest -c requirements-lowest.lock -e . --group lowest \
		|| $(BIN)/python -m pip --python .venv-lowest install --quiet -r requirements-lowest.lock -e .
	OPENBLAS_NUM_THREADS=1 NUMBA_CACHE_DIR="$(CURDIR)/.venv-lowest/kernels" .venv-lowest/bin/pytest \
		-k "not quick_start" tests/system/test_manual.py tests/lab/sources/aer \
		tests/system/test_guide.py::test_watch_a_fidelity \
		tests/lab/sources/circuits tests/shared/test_probes.py tests/library/adapters tests/library/commands/test_listen.py \
		tests/core/observables/test_readout.py::test_it_agrees_with_mitiqs_calibrated_shadows $(ARGS)

lint: .venv/dev-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/buf lint protos
	$(BIN)/python scripts/generate_stubs.py --check
	$(BIN)/python scripts/generate_reference.py --check
ifneq ($(PROMTOOL)$(CI),)
	$(or $(PROMTOOL),promtool) check rules --lint-fatal prometheus/rules.yml
	$(or $(PROMTOOL),promtool) test rules prometheus/rules_test.yml
else
	@echo "promtool is not installed, so prometheus/rules.yml was not checked."
endif

bench: .venv/dev-installed  ## Each speed figure beside its baseline. ARGS name some of them.
	$(BIN)/python -m benchmarks $(ARGS)

soak: .venv/dev-installed  ## Kills, freezes and starves both services, then checks every record.
	$(BIN)/python -m tests.system.soak $(ARGS)

stubs: .venv/dev-installed  ## After a change to protos/.
	$(BIN)/python scripts/generate_stubs.py

reference: .venv/dev-installed  ## After a change to a flag, a route or a key of lab.toml.
	$(BIN)/python scripts/generate_reference.py

lock:  ## Pin the newest versions that pyproject.toml allows, and the lowest.
	rm -rf .venv
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet -e '.[dev]'
	$(BIN)/python -m pip freeze --exclude-editable > requirements.lock
	$(BIN)/uv pip compile --quiet --no-annotate --no-header --resolution lowest-direct \
		pyproject.toml --group lowest > requirements-lowest.lock

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' \
		|| { echo "escd needs Python 3.11 or later: try make PYTHON=python3.12"; exit 1; }
	$(PYTHON) -m venv .venv || { rm -rf .venv; exit 1; }

.venv/runtime-installed: pyproject.toml requirements.lock | $(BIN)/python
	@echo "Installing escd into .venv; the first time takes a minute or two."
	$(INSTALL) -e '.[plot]'
	@touch $@

.venv/dev-installed: pyproject.toml requirements.lock | $(BIN)/python
	$(INSTALL) -e '.[dev]'
	@touch $@ .venv/runtime-installed
