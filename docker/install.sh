#!/usr/bin/env bash
# Usage: docker/install.sh EXTRA
# The image's build step: installs this checkout beside the DOLFINx that `python` already has.
set -euo pipefail
cd "$(dirname "$0")/.."

python -m pip install --quiet --no-cache-dir ".[$1]"
rm -rf build ./*.egg-info
mkdir -p results
chmod a+rwx results
