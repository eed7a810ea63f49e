# With Python 3.11 or later and a C++ compiler, each target fetches the rest into .venv.
# `make test VENV=path` uses an environment of your own instead, and installs nothing into it.

PYTHON ?= python3
VENV ?= .venv
BUILD ?= build/dev
JOBS ?= $(shell getconf _NPROCESSORS_ONLN)

bin := $(abspath $(VENV))/bin
python := "$(bin)/python"
export PATH := $(bin):$(PATH)
export PYTHONPATH := $(CURDIR)/python
export CMAKE_BUILD_PARALLEL_LEVEL := $(JOBS)

# $(call needs,NAMES): the dependency groups of pyproject.toml that a target uses, or `required` and `extras`.
needs = $(if $(filter file,$(origin VENV)),$(addprefix .venv/has-,$(1)))
cpp_files = $(shell find cpp -name '*.[ch]' -o -name '*.[ch]pp')

.DELETE_ON_ERROR:
.NOTPARALLEL:
.PHONY: help environment build demo test test-cpp test-python lint lint-python lint-cpp format sanitize \
	sanitize-threads fuzz test-arm test-minimum test-pyocto soak rivals bench papers accuracy weights clean

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "%-16s %s\n", $$1, $$2 }' Makefile

environment: $(call needs,build required extras test lint) ## Install all that the tests and linters need

$(BUILD)/build.ninja: | $(call needs,build)
	cmake -S . -B $(BUILD) -G Ninja -DCMAKE_BUILD_TYPE=Release -DKALPICK_PYTHON=ON -DKALPICK_TESTS=ON \
		-DPython_EXECUTABLE=$(python) -Dpybind11_DIR="$$($(python) -m pybind11 --cmakedir)"

build: $(call needs,build required) $(BUILD)/build.ninja ## Compile the core into python/kalpick
	cmake --build $(BUILD) --target _core
	install $(BUILD)/_core*.so python/kalpick/

demo: build ## Pick a real recording, print the picks and draw them
	$(python) -m kalpick demo

test: test-cpp test-python ## Run the C++ and Python tests

test-cpp: $(BUILD)/build.ninja
	cmake --build $(BUILD)
	ctest --test-dir $(BUILD) -j $(JOBS) --output-on-failure --no-tests=error

test-python: build $(call needs,extras test)
	$(python) -m pytest -n $(JOBS) $(PYTEST_ARGS)

lint: lint-python lint-cpp ## Check style, types and the order of imports

lint-python: $(call needs,required extras lint)
	ruff check
	ruff format --check
	mypy
	lint-imports --no-cache --no-logo

TIDY ?= $(filter-out cpp/examples/%,$(filter %.cpp,$(cpp_files)))
tidy_flags = -std=c++17 -Icpp/include -Icpp/src -DKALPICK_ISA=scalar -DKALPICK_ISA_SCALAR -DKALPICK_SOURCE_HASH=__FILE__ \
	$(subst -I,-isystem ,$(shell $(python) -m pybind11 --includes))

lint-cpp: $(call needs,build lint)
	@clang-format --dry-run --Werror $(cpp_files)
	@echo $(TIDY) | xargs -n 1 -P $(JOBS) sh -c 'clang-tidy --quiet "$$0" -- $(tidy_flags)'

format: $(call needs,lint) ## Format all Python and C++
	ruff format
	@clang-format -i $(cpp_files)

# $(call tested_in,FOLDER,CMAKE_ARGUMENTS,TESTS): a build of its own, and those of its tests whose names match.
define tested_in
	cmake -S . -B build/$(1) -G Ninja -DKALPICK_TESTS=ON $(2)
	cmake --build build/$(1) $(if $(3),--target $(3))
	ctest --test-dir build/$(1) -j $(JOBS) --output-on-failure --no-tests=error $(if $(3),-R $(3))
endef
checks := -fsanitize=address,undefined -fno-sanitize-recover=all
threads := -fsanitize=thread
fuzzing := -fsanitize=fuzzer-no-link
FUZZ_SECONDS ?= 20

sanitize: $(call needs,build) ## Run the C++ tests under the address and undefined-behaviour sanitisers
	$(call tested_in,sanitize,-DCMAKE_BUILD_TYPE=Debug -DCMAKE_CXX_FLAGS="-O1 -g1 $(checks)")

sanitize-threads: $(call needs,build) ## Run pickers side by side under the thread sanitiser
	$(call tested_in,threads,-DCMAKE_BUILD_TYPE=Debug -DCMAKE_CXX_FLAGS="-O1 -g1 $(threads)",test_threads)

fuzz: $(call needs,build) ## Fuzz the checkpoint parser; needs Clang
	cmake -S . -B build/fuzz -G Ninja -DKALPICK_FUZZ=ON -DCMAKE_BUILD_TYPE=Debug -DCMAKE_CXX_COMPILER=clang++ \
		-DCMAKE_CXX_FLAGS="-O1 -g1 -Werror $(checks) $(fuzzing)"
	cmake --build build/fuzz --target fuzz_checkpoint
	cd build/fuzz && ./fuzz_checkpoint -max_total_time=$(FUZZ_SECONDS) -max_len=256 -timeout=25 -verbosity=0 -print_final_stats=1

test-arm: $(call needs,build) ## Cross-compile for aarch64 and run the C++ tests under qemu-user
	$(call tested_in,arm,--toolchain $(CURDIR)/cmake/aarch64.cmake -DCMAKE_CXX_FLAGS=-Werror)

# Each `>=` of pyproject.toml becomes `==`. The package is built and installed as a user's would be.
declared := import tomllib; toml = tomllib.load(open("pyproject.toml", "rb")); project = toml["project"]; \
	groups = [toml["dependency-groups"][name] for name in ("build", "test")] + [toml["build-system"]["requires"]]; \
	names = sum([*groups, *project["optional-dependencies"].values()], project["dependencies"])

build/minimum/has-all: pyproject.toml
	$(PYTHON) -m venv --clear build/minimum
	$(PYTHON) -c '$(declared); print(*(name.replace(">=", "==") for name in names), sep="\n")' > $@
	build/minimum/bin/python -m pip install --quiet --requirement $@

test-minimum: export PATH := $(CURDIR)/build/minimum/bin:$(PATH)
test-minimum: export PYTHONPATH :=
test-minimum: build/minimum/has-all ## Run the Python tests with the oldest versions that pyproject.toml allows
	build/minimum/bin/python -m pip install --quiet --no-build-isolation --no-deps . -C build-dir=build/minimum/core
	build/minimum/bin/python -m pytest -n $(JOBS) $(PYTEST_ARGS)

# PyOcto pins an old NumPy, so it lives apart.
build/pyocto/pyvenv.cfg:
	$(PYTHON) -m venv build/pyocto
	build/pyocto/bin/python -m pip install --quiet pyocto

test-pyocto: build $(call needs,extras test) build/pyocto/pyvenv.cfg ## Have PyOcto associate our picks
	KALPICK_PYOCTO=$(CURDIR)/build/pyocto/bin/python $(python) -m pytest tests/io/test_writers.py -k pyocto

soak: $(BUILD)/build.ninja ## Run the filters for a thousand million samples
	cmake --build $(BUILD) --target test_filters
	$(BUILD)/test_filters long

rivals: $(call needs,rivals) ## Install PhaseNet, which `make bench` then times too

bench: build $(call needs,test bench) ## Time the core against its baselines
	$(python) -m pytest benchmarks

papers: build ## Rerun the papers' experiments and draw their figures
	$(python) -m benchmarks.papers

accuracy: build ## Score every method on the labelled recordings in KALPICK_DATA
	$(python) -m benchmarks.accuracy

# Without the two settings, glibc hands each large tensor back to the system, which slows training.
weights: build $(call needs,training) ## Retrain the default picker on KALPICK_DATA, and on any labelled FOLDERS
	MALLOC_TRIM_THRESHOLD_=2000000000 MALLOC_MMAP_THRESHOLD_=1000000000 OMP_NUM_THREADS=1 \
		$(python) -m training.recipe --jobs $(JOBS) $(FOLDERS)
	$(MAKE) build

clean: ## Remove what was built
	rm -rf build dist python/kalpick/_core*.so

# The package is only linked into the environment, to give it the kalpick command; `make build` compiles the core.
.venv/pyvenv.cfg:
	$(PYTHON) -m venv .venv
	$(python) -m pip install --quiet 'pip>=25.1'
	$(python) -m pip install --quiet --no-deps --editable . -C wheel.cmake=false -C editable.mode=inplace

project := import tomllib; project = tomllib.load(open("pyproject.toml", "rb"))["project"]
listed_required := project["dependencies"]
listed_extras := sum(project["optional-dependencies"].values(), [])

.venv/has-required .venv/has-extras: .venv/has-%: pyproject.toml | .venv/pyvenv.cfg
	$(python) -c '$(project); print(*$(listed_$*), sep="\n")' > $@
	$(python) -m pip install --quiet --requirement $@

.venv/has-%: pyproject.toml | .venv/pyvenv.cfg
	$(python) -m pip install --quiet 'pip>=25.1'
	$(python) -m pip install --quiet --group $*
	@touch $@
