#!/usr/bin/env bash
# A build step: compiles what the first demos need into .warm_cache, for the entrypoint to hand out.
set -euo pipefail
cd "$(dirname "$0")/.."
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

# In the official image root has compiler options of its own, and they are part of the cache's keys.
export HOME=$scratch XDG_CACHE_HOME=$PWD/.warm_cache
for demo in confined_cylinder cavity duct_3d; do
  python "demos/$demo.py" --output "$scratch" >/dev/null
done
chmod -R a+rX "$XDG_CACHE_HOME"
