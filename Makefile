PYTHON ?= $(shell command -v python3.11 || command -v python3)
BIN := .venv/bin
# Compiling all of torch ahead of time would take longer than the rest of the install.
INSTALL := install -q --no-compile -c constraints.txt
RUN := runs/$(shell date +%Y%m%d-%H%M%S)
API_TESTS := $(shell grep -rl --include='*.py' mark.api tests)

.PHONY: run quick test slow lint docs integration benchmarl frameworks speed cpp

run: .venv/.base
	$(BIN)/eeca-gym train --task ee-16 --out $(RUN)
	$(BIN)/eeca-gym evaluate optimum $(RUN) soft-auction auction fast-matching greedy random --plot $(RUN)/comparison.png
	@if [ "$$(uname)" = Darwin ]; then open $(RUN)/comparison.png; \
	elif [ -n "$$DISPLAY" ]; then xdg-open $(RUN)/comparison.png >/dev/null 2>&1 & fi

quick: .venv/.dev
	$(BIN)/pytest -q -n 2 --dist worksteal --quick

test: .venv/.dev
	$(BIN)/pytest -q -n 2 --dist worksteal

slow: .venv/.dev
	$(BIN)/pytest -q -n 2 --dist worksteal -m "slow and not integration"

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/python docs/check_docstrings.py
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

docs: .venv/.docs
	$(BIN)/mkdocs build --strict
	@echo "Open site/index.html, or for search too run: $(BIN)/mkdocs serve"

# RLlib pins Gymnasium 1.2.2, so the other frameworks get an environment of their own,
# and the API tests run there too.
integration: .venv-frameworks/.installed
	.venv-frameworks/bin/pytest -q -n 2 --dist worksteal -m "integration or api" tests/integration $(API_TESTS)

# BenchMARL pins an older TorchRL than the other examples use.
benchmarl: .venv-benchmarl/.installed
	.venv-benchmarl/bin/pytest -q -n 2 --dist worksteal -m integration tests/integration/test_benchmarl.py

frameworks: .venv/.dev .venv-frameworks/.installed .venv-benchmarl/.installed
	$(BIN)/python baselines/frameworks/measure.py --out runs/frameworks

speed: .venv/.dev
	$(BIN)/python baselines/waits.py
	$(BIN)/python baselines/speed.py
	$(BIN)/python baselines/growth.py

# To use another build of ONNX Runtime, set ONNXRUNTIME to the folder that holds its include and lib.
ONNXRUNTIME ?= $(CURDIR)/.venv-onnxruntime
POLICY ?= ppo
TASK ?= spatial-12

cpp: .venv/.onnx $(ONNXRUNTIME)/include
	$(BIN)/python baselines/cpp/record.py $(POLICY) $(TASK) build/cpp
	$(CXX) -std=c++17 -O2 baselines/cpp/run_policy.cpp -o build/cpp/run_policy \
		-I$(ONNXRUNTIME)/include -I$(ONNXRUNTIME)/include/onnxruntime -I$(ONNXRUNTIME)/include/onnxruntime/core/session \
		-L$(ONNXRUNTIME)/lib -Wl,-rpath,$(ONNXRUNTIME)/lib -lonnxruntime
	ORT_DISABLE_TELEMETRY=1 build/cpp/run_policy build/cpp/policy.onnx build/cpp/recording.txt

$(CURDIR)/.venv-onnxruntime/include:
	$(or $(shell command -v micromamba || command -v conda),$(error Install micromamba or conda, or set ONNXRUNTIME)) \
		create -y -q -p $(@D) --override-channels -c conda-forge 'onnxruntime-cpp=*=*cpu'

.venv/.onnx: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip $(INSTALL) -e ".[onnx]"
	touch $@

.venv/.base: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip $(INSTALL) -e .
	touch $@

.venv/.dev: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip $(INSTALL) -e ".[train,files,onnx,tune,dev]"
	touch $@

.venv/.docs: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip $(INSTALL) -e ".[docs]"
	touch $@

.venv-benchmarl/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv-benchmarl
	.venv-benchmarl/bin/pip $(INSTALL) -e ".[benchmarl]" pytest pytest-xdist hypothesis
	touch $@

.venv-frameworks/.libraries: constraints.txt baselines/frameworks/requirements.txt
	$(PYTHON) -m venv .venv-frameworks
	.venv-frameworks/bin/pip $(INSTALL) -r baselines/frameworks/requirements.txt
	@# Its pins are for an older Python, and reading a file needs none of them.
	.venv-frameworks/bin/pip $(INSTALL) --no-deps id-marl-eval==0.0.4
	touch $@

.venv-frameworks/.installed: pyproject.toml .venv-frameworks/.libraries
	.venv-frameworks/bin/pip $(INSTALL) -e ".[train,ray]"
	touch $@
