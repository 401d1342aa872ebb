#!/usr/bin/env bash
# A wheel and a git install, each in a new environment, solve under mpirun outside the checkout.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
unset PYTHONPATH

git clone --quiet "$checkout" source
sed -n '/^```python/,/^```$/{/^```/!p}' source/README.md >readme.py
python -m pip wheel --quiet --no-deps --wheel-dir . ./source
for requirement in "$(echo stokes_tn-*.whl)[binary]" "stokes_tn[binary] @ git+file://$checkout"; do
  echo "pip install '$requirement'"
  python -m venv --clear environment
  environment/bin/pip install --quiet --upgrade pip # an old one rejects git+file with extras
  environment/bin/pip install --quiet --no-compile "$requirement"
  (
    export PATH=$work/environment/bin:$PATH
    "$checkout/docker/smoke_test.sh" .
    mpirun -n 2 python readme.py
  )
done
