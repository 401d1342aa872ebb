#!/usr/bin/env bash
# Usage: docker/smoke_test.sh [FOLDER]
# Solves Poiseuille flow on two ranks with the installed package, from Python and by the command.
set -euo pipefail
script=$(cd "$(dirname "$0")" && pwd)/smoke_test.py

# Away from the checkout: the official image's PYTHONPATH holds the working directory.
cd "${1:-$(mktemp -d)}"
mpirun -n 2 python -m mpi4py "$script"
mpirun -n 2 stokes-tn solve channel.xdmf --inlet 1 --outlet 2 --pressure 12 --degree 2 \
  --output . --json >channel.json
python -c 'import json; flux = json.load(open("channel.json"))["outflow"]; assert abs(flux - 1) < 1e-9, flux'
