PYTHON ?= python3
BIN := $(if $(filter Windows_NT,$(OS)),Scripts,bin)

extras-demo := xgboost-cpu
extras-test := xgboost-cpu,test,test-learners,lint,docs
# NGBoost asks for lifelines, which only its plots use, and which would hold pandas back.
alone-test := 'ngboost>=0.5.6'
extras-lowest := xgboost-cpu,test
pins-lowest := --constraint .venv-lowest/pins.txt
select-test := -m "not slow"
select-test-slow := -m slow

.PHONY: demo test test-slow test-lowest lint docs
.PRECIOUS: .venv-%/installed

demo: .venv-demo/installed
	.venv-demo/$(BIN)/dml-ect demo

test test-slow: .venv-test/installed
test-lowest: .venv-lowest/installed
test test-slow test-lowest:
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(<D)/$(BIN)/python -m pytest -q -n 2 --dist worksteal $(select-$@)

lint: .venv-test/installed
	.venv-test/$(BIN)/ruff check .
	.venv-test/$(BIN)/mypy

docs: .venv-test/installed
	.venv-test/$(BIN)/mkdocs build --strict

.venv-%/installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or later is needed: make PYTHON=python3.11 ...")'
	$(PYTHON) -m venv .venv-$*
	$(if $(pins-$*),$(PYTHON) .ci/lowest.py > .venv-$*/pins.txt)
	.venv-$*/$(BIN)/python -m pip install --quiet $(pins-$*) --editable ".[$(extras-$*)]"
	$(if $(alone-$*),.venv-$*/$(BIN)/python -m pip install --quiet --no-deps $(alone-$*))
	touch $@
