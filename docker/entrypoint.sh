#!/usr/bin/env bash
# Runs the command with a home for compiled forms, whichever user the container was given.
set -euo pipefail

if [[ ! -d ${HOME:-} || ! -w $HOME ]]; then
  HOME=${TMPDIR:-/tmp}/home-$(id -u)
  mkdir -p "$HOME"
  export HOME
fi
warm=$(dirname "$0")/../.warm_cache
cache=${XDG_CACHE_HOME:-$HOME/.cache}
if [[ -d $warm && ! -e $cache/fenics ]]; then
  { mkdir -p "$cache" && cp -R "$warm/." "$cache"; } || true # it only saves time
fi
if [[ -d results && ! -w results ]]; then
  echo "The folder mounted at $PWD/results is not writable. Create it yourself before" \
    "docker does, and add --user \"\$(id -u):\$(id -g)\"." >&2
fi
exec "$@"
