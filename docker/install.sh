#!/usr/bin/env bash
# Usage: docker/install.sh EXTRA
# The image's build step: installs this checkout beside the DOLFINx that `python` already has.
set -euo pipefail
cd "$(dirname "$0")/.."

# DOLFINx and petsc4py are built against the packages that are there, so none may be replaced.
present=$(mktemp)
trap 'rm -f "$present"' EXIT
python -m pip list --format=freeze --exclude stokes_tn >"$present"
python -m pip install --quiet --no-cache-dir --constraint "$present" ".[$1]"
rm -rf build ./*.egg-info
mkdir -p results
chmod a+rwx results
