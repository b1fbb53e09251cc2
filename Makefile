PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
JARS ?= jars

.PHONY: demo test test-system lint test-extra bench jars pack clean

demo: $(VENV)/installed java  ## Simulate a fleet, analyse it, and show what was found.
	$(BIN)/pqspark demo

test: $(VENV)/installed-dev java  ## All tests but those that install or start other programs.
	$(BIN)/pytest -m "not system and not extra" -n 2 --dist loadgroup $(PYTEST_ARGS)

test-system: $(VENV)/installed-dev java  ## A standalone cluster, Spark Connect, crashes, a browser.
	$(BIN)/pytest -m system $(PYTEST_ARGS)

test-extra: $(VENV)/installed-dev java  ## Airflow's runs, S3, YARN, clean installs: too long for CI.
	$(BIN)/pytest -m extra $(PYTEST_ARGS)

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/installed-dev java  ## Speed and memory, as ratios in one run.
	$(BIN)/python -m benchmarks.speed

jars: $(VENV)/installed java  ## Fill a folder with Delta's jars, for PQSPARK_JARS or --jars.
	$(BIN)/python -c "from pathlib import Path; from pqspark.engine.runtime import jars, session; \
		jars.fetch_jars(Path('$(JARS)').absolute(), session.find_java())"

# The compiled kernels are packed too, and serve every executor with this kind of processor.
pack: $(VENV)/installed  ## The environment for executors, as dist/pqspark-env.tar.gz.
	rm -rf build dist/environment
	$(BIN)/pip install --quiet --no-compile --no-deps --target dist/environment .
	$(BIN)/python -c "$$SHIPPED" | xargs $(BIN)/pip install --quiet --no-compile \
		--constraint conf/constraints.txt --target dist/environment
	$(BIN)/pip install --quiet --no-compile --no-deps --constraint conf/constraints.txt \
		--target dist/environment delta-spark importlib_metadata zipp
	cd dist/environment && $(abspath $(BIN))/python -m pqspark.analysis.warm_up
	tar -C dist/environment -cf - . | gzip -1 > dist/pqspark-env.tar.gz
	rm -rf build dist/environment

# The cluster has its own PySpark, so neither it nor what would pull it in is resolved.
export SHIPPED := import tomllib; \
	needs = tomllib.load(open('pyproject.toml', 'rb'))['project']['dependencies']; \
	print(*(need for need in needs if 'spark' not in need))

docs/tables.md: docs/tables.py $(wildcard pqspark/tables/*.py) | $(VENV)/installed
	$(BIN)/python docs/tables.py > $@

clean:
	rm -rf $(VENV) build dist pqspark-demo

.PHONY: java
java:
	@command -v "$${JAVA_HOME:+$$JAVA_HOME/bin/}java" >/dev/null || { \
		echo "Spark needs Java. Install Java 17 or 21 (on Debian: apt-get install default-jre-headless), or set JAVA_HOME." >&2; \
		exit 2; }

$(BIN)/python:
	@$(PYTHON) -c "import sys; sys.exit(sys.version_info < (3, 11) and \
		'pqspark needs Python 3.11 or later. Name one, as in: make PYTHON=python3.12')"
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml conf/constraints.txt | $(BIN)/python
	$(BIN)/pip install --quiet --constraint conf/constraints.txt --editable .
	$(BIN)/python -m compileall -q pqspark
	touch $@

$(VENV)/installed-dev: pyproject.toml conf/constraints.txt | $(BIN)/python
	$(BIN)/pip install --quiet --constraint conf/constraints.txt --editable ".[dev]"
	$(BIN)/python -m compileall -q pqspark
	touch $(VENV)/installed $@
