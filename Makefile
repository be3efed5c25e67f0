# Everything is installed into $(VENV). In a sourced ROS 2 installation its own rclpy is used,
# because the wheels must never be laid over one.
PYTHON ?= python3
VENV ?= .venv
WHEELS ?= ros
BIN := $(VENV)/bin
ifdef ROS_DISTRO
SITE := --system-site-packages
EXTRAS := test,lint
else
EXTRAS := $(WHEELS),test,lint
endif
# Left by another environment's wheels, it would stop this one's from finding their libraries.
unexport _ROS_WHEELS_BOOTSTRAP_COMPLETE

.PHONY: demo test soak lint benchmark

demo: $(VENV)/installed
	$(BIN)/dac_fault run example_2 --out results/demo

test: $(VENV)/installed
	$(BIN)/python -m pytest -n 3 --dist worksteal

soak: $(VENV)/installed
	$(BIN)/python -m pytest -m soak -s

lint: $(VENV)/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy dac_fault

benchmark: $(VENV)/installed
	$(BIN)/pip install --quiet -e ".[benchmark]"
	$(BIN)/python -m benchmarks $(ONLY)

$(VENV)/installed: setup.py
	$(PYTHON) -m venv $(SITE) $(VENV)
	@echo "Installing into $(VENV); this takes a minute or two."
	$(BIN)/pip install --quiet -e ".[$(EXTRAS)]"
	touch $@
