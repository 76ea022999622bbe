PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
DEMO_VENV ?= .venv-demo
OLDEST_PYTHON = 3.11
NEWEST_PYTHON = 3.13
DATA ?= build/data
FUZZ_SECONDS ?= 600
NATIVE = $(wildcard native/*/*.h native/*/*.cc native/cuda/*.cuh native/cuda/*.cu)
# Builds the programs in native/tools. The venv has CMake and Ninja.
CMAKE = PATH="$(abspath $(BIN)):$$PATH" cmake
TOOLS = $(CMAKE) -S . -G Ninja -DJAXALIGN_TOOLS=ON -DJAXALIGN_WERROR=ON
INSTALL = install --quiet --disable-pip-version-check

.PHONY: demo test test-all test-gpu gpu-wheels test-h100 test-newest test-oldest lint docs refresh-docs benchmarks fuzz fuzz-cuda fuzz-readers test-wide test-arm64

demo: $(DEMO_VENV)/installed
	$(DEMO_VENV)/bin/jaxalign align examples/gad.fasta

test: $(VENV)/installed
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile -m 'not slow'

test-all: $(VENV)/installed
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile

# The GPU's kernel: on a device if PYTHON has JAX's build for one, and else emulated.
test-gpu:
	PYTHON=$(PYTHON) VENV=$(VENV) .ci/test-gpu

# What `make test-gpu` installs, for a machine that has no network. PYTHON must be of that machine's version.
gpu-wheels:
	$(PYTHON) -m pip download --quiet --dest build/wheels . scikit-build-core cmake ninja pytest pytest-xdist

# XLA compiles for an H100, with no device. Its plugin is kept apart, since JAX complains of one that finds no GPU.
test-h100: $(VENV)/installed
	release=$$($(BIN)/python -c 'import jaxlib; print(jaxlib.__version__)') && plugin=build/plugin-$$release && \
	{ [ -d $$plugin ] || $(BIN)/pip $(INSTALL) --no-deps --target $$plugin jax-cuda13-plugin==$$release jax-cuda13-pjrt==$$release; } && \
	PYTHONPATH=$$plugin JAX_PLATFORMS=cpu JAX_SKIP_CUDA_CONSTRAINTS_CHECK=1 JAXALIGN_CACHE=build/emulated \
		$(BIN)/python tests/gpu/compile_for_an_h100.py

# The short suite, on what pip installs today with the newest Python.
test-newest:
	.ci/short-suite $(NEWEST_PYTHON) jax

# The same, on the oldest Python and JAX that pyproject.toml allows.
test-oldest:
	.ci/short-suite $(OLDEST_PYTHON) jax==$(shell sed -n 's/.*"jax>=\(.*\)",/\1/p' pyproject.toml)

lint: $(VENV)/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/clang-format --dry-run --Werror $(NATIVE)
	$(CXX) -std=c++17 -fsyntax-only -Wall -Wextra -Wshadow -Werror -Inative $(filter-out %_kernel.cc %_cuda.cc,$(wildcard native/tools/*.cc))

docs: $(VENV)/installed
	$(BIN)/mkdocs build --strict --site-dir build/site

# Writes the reference of the commands, the tutorials' output, and the pictures. That of the page needs Chromium.
refresh-docs: $(VENV)/installed
	$(BIN)/python tests/test_tutorials.py
	$(BIN)/python tests/plot/test_page.py

benchmarks: $(VENV)/installed
	$(BIN)/pip $(INSTALL) msasim nwgrad parasail pyfamsa
	cd benchmarks && ../$(BIN)/python everything.py $(abspath $(DATA))

# Random and damaged arguments under ASan and UBSan, for two widths of vector side by side.
fuzz: $(VENV)/installed fuzz-cuda
	$(TOOLS) -B build/fuzz -DJAXALIGN_SANITIZE=ON -DCMAKE_CXX_FLAGS='-O1 -g'
	$(CMAKE) --build build/fuzz --target fuzz_baseline fuzz_wide
	printf '%s\n' baseline wide | xargs -P 2 -I NAME env build/fuzz/fuzz_NAME $(FUZZ_SECONDS)

# The same for the GPU's kernel, emulated. Its six variants share the time, two at once.
fuzz-cuda: $(VENV)/installed
	$(TOOLS) -B build/fuzz -DJAXALIGN_SANITIZE=ON -DCMAKE_CXX_FLAGS='-O1 -g'
	$(CMAKE) --build build/fuzz --target fuzz_cuda
	ls build/fuzz/fuzz_cuda_* | xargs -P 2 -I PROGRAM env PROGRAM $$(($(FUZZ_SECONDS) / 3))

# Damaged files for each parser that is written by hand, for that many seconds each.
fuzz-readers: $(VENV)/installed
	$(BIN)/python tests/fuzz_readers.py $(FUZZ_SECONDS)

# The kernel at AVX-512's width against the scan, on a processor that lacks AVX-512.
test-wide: $(VENV)/installed
	$(TOOLS) -B build/wide -DCMAKE_CXX_FLAGS=-O1
	$(CMAKE) --build build/wide --target replay_wide
	$(BIN)/pytest tests/dp/test_engines.py --replay=build/wide/replay_wide

# The arm64 kernel against the scan. It needs Debian's g++-aarch64-linux-gnu and qemu-user.
test-arm64: $(VENV)/installed
	$(TOOLS) -B build/arm64 -DCMAKE_BUILD_TYPE=Release -DCMAKE_SYSTEM_NAME=Linux -DCMAKE_SYSTEM_PROCESSOR=aarch64 \
		-DCMAKE_CXX_COMPILER=aarch64-linux-gnu-g++ -DCMAKE_EXE_LINKER_FLAGS=-static
	$(CMAKE) --build build/arm64 --target replay_baseline
	$(BIN)/pytest tests/dp/test_engines.py --replay='qemu-aarch64 build/arm64/replay_baseline'

# Only what a user installs, without the tools for tests, lint and docs.
$(DEMO_VENV)/installed: pyproject.toml CMakeLists.txt $(NATIVE)
	$(PYTHON) -m venv $(DEMO_VENV)
	$(DEMO_VENV)/bin/pip $(INSTALL) --editable . --config-settings build-dir=build/demo
	touch $@

$(VENV)/installed: pyproject.toml CMakeLists.txt $(NATIVE)
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip $(INSTALL) --editable '.[dev]' --config-settings build-dir=build/kernel \
		--config-settings cmake.define.JAXALIGN_ALL_SETS=ON
	$(BIN)/python -m compileall -q jaxalign
	touch $@
