# Needs only Python 3.11+ and make. Each target builds the environment it uses.
PYTHON ?= python3

.PHONY: demo test lint bench clean

demo: .venv-demo/installed
	.venv-demo/bin/qnet bottleneck traces/shop.yaml

test: .venv-dev/installed
	.venv-dev/bin/pytest -n auto

lint: .venv-dev/installed
	.venv-dev/bin/ruff check .
	.venv-dev/bin/ruff format --check .
	.venv-dev/bin/mypy
	.venv-dev/bin/lint-imports --no-cache

# One topic alone: make bench TOPICS=network
# The other tools were byte-compiled when they were installed. An editable install is not.
bench: .venv-bench/installed
	.venv-bench/bin/python -m compileall -q qnet fitting cli
	.venv-bench/bin/python benchmarks/run.py $(TOPICS)

clean:
	rm -rf .venv-demo .venv-dev .venv-bench

EXTRAS_dev = [dev]
EXTRAS_bench = [bench]

# The stamp is written last, so an interrupted install is done again.
.venv-%/installed: pyproject.toml
	$(PYTHON) -m venv --clear .venv-$*
	.venv-$*/bin/python -m pip install --quiet --disable-pip-version-check --editable ".$(EXTRAS_$*)"
	touch $@
