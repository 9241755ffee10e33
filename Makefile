PYTHON ?= python3
NEWEST_PYTHON ?= python3.13
BIN := .venv/bin
DATA ?= ../shared/data
NODE_RED := benchmarks/speed/peers/node-red

.PHONY: demo test lint test-lerobot test-versions trials results reproduce bench

demo: .venv/ready
	$(BIN)/stepwatch demo

test: lint
	$(BIN)/pytest -n 2 --dist loadfile

lint: .venv/ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test-lerobot: .venv-lerobot/ready
	HF_HUB_OFFLINE=1 .venv-lerobot/bin/pytest tests/lerobot/with_lerobot.py

# The edge tests with the lowest versions that are allowed, and with the newest on NEWEST_PYTHON.
test-versions:
	$(PYTHON) -m tests.versions lowest
	$(NEWEST_PYTHON) -m tests.versions newest

# No event is lost over 1,000 disturbances on Mosquitto and 100 on RabbitMQ, nor on a cluster.
trials: .venv/ready
	$(BIN)/pytest -s tests/service/trials.py

# The accuracy of the default models. Each resumes from build/.
results: .venv/ready
	$(BIN)/python -m benchmarks.anomaly --data $(DATA)
	$(BIN)/python -m benchmarks.life --data $(DATA)
	$(BIN)/python -m benchmarks.robots --data $(DATA)

# The paper's experiments. Both resume from build/, and the first rewrites docs/results-paper.md.
reproduce: .venv/ready
	$(BIN)/python -m benchmarks.paper --data $(DATA)
	$(BIN)/python -m benchmarks.forecast --data $(DATA)

# ROWS picks some of the measurements. Node-RED is left out where npm cannot install it.
bench: .venv/ready build/models/FD002 build/models/cr5-banana
	-test -d $(NODE_RED)/node_modules || npm install --prefix $(NODE_RED) --ignore-scripts --no-package-lock --no-audit --no-fund
	$(BIN)/python -m benchmarks.speed --data $(DATA) $(ROWS)

build/models/FD002: | .venv/ready
	$(BIN)/stepwatch train $(DATA)/cmapss/train_FD002.txt.gz -o $@

build/models/cr5-banana: | .venv/ready
	$(BIN)/stepwatch train $(DATA)/robots/cr5-banana -o $@

# Development pins torch, so that a seed gives the same model for everyone.
.venv/ready: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet torch==2.13.0 --editable '.[dev]'
	touch $@

# lerobot brings its own torch, so it gets an environment of its own (8 GB).
.venv-lerobot/ready: pyproject.toml
	$(PYTHON) -m venv .venv-lerobot
	.venv-lerobot/bin/pip install --quiet lerobot==0.4.4 pytest --editable '.[train,lerobot]'
	touch $@
