# Every target sets up what it needs: see .ci/environment.
SHELL := bash
RANKS ?= 2
ON_THREE_RANKS := mpirun -n 3 python -m mpi4py -m pytest -q -p no:cacheprovider
export OMP_NUM_THREADS ?= 1
export OPENBLAS_NUM_THREADS ?= 1

.PHONY: demo test validate test-install image benchmark clean

demo:
	.ci/environment demos mpirun -n $(RANKS) python demos/confined_cylinder.py

# More ranks than cores: MPICH's waiting ranks should sleep rather than spin.
test validate: export MPIR_CVAR_CH4_PROGRESS_THROTTLE = 1
test validate: export MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT = 30
test:
	.ci/environment test python -m ruff check .
	.ci/environment test python -m ruff format --check .
	.ci/environment test python -m mypy
	.ci/environment test lint-imports --no-logo
	.ci/environment test python -m pytest -q -n 2 --dist worksteal
	.ci/environment test $(ON_THREE_RANKS)

# Long runs against published values, with a table of ours against theirs.
validate:
	.ci/environment test python -m pytest -q tests/validation
	.ci/environment test $(ON_THREE_RANKS) tests/validation/test_paper.py

# Installs the committed state into new virtual environments, and solves in each.
test-install:
	.ci/environment test tests/install_check.sh

# Takes BASE=, EXTRA= and ENGINE=.
image:
	docker/image.sh

benchmark:
	.ci/environment demos python benchmarks/peers.py

clean:
	rm -rf .venv .venv-ngsolve results build dist *.egg-info
