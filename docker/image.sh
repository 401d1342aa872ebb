#!/usr/bin/env bash
# Builds the image, and runs the smoke test in it with results/image mounted.
# Reads BASE, EXTRA and ENGINE (docker, podman or buildah) from the environment.
set -euo pipefail
cd "$(dirname "$0")/.."

find_engine() {
  for engine in docker podman buildah; do
    # A client may be installed without its engine.
    if "$engine" info >/dev/null 2>&1; then
      echo "$engine"
      return
    fi
  done
  echo "None of docker, podman and buildah works here. Install one, or see why its 'info' fails." >&2
  return 1
}

engine=${ENGINE:-$(find_engine)}
"$engine" build ${BASE:+--build-arg "BASE=$BASE"} ${EXTRA:+--build-arg "EXTRA=$EXTRA"} --tag stokes_tn .

folder=$PWD/results/image
rm -rf "$folder"
mkdir -p "$folder"
# A rootless engine maps the container's user to a stranger, whose results we must be able to delete.
chmod a+rwx "$folder"
smoke_test=(sh -c "umask 0 && docker/smoke_test.sh results")
user=$(id -u):$(id -g)
[[ $user != 0:* ]] || user=1000:1000
options=(--user "$user" --volume "$folder:/opt/stokes_tn/results:z")

if [[ $engine == buildah ]]; then # which runs working containers, and ignores the entrypoint
  container=$(buildah from --pull-never --shm-size 1g stokes_tn)
  trap 'buildah rm "$container" >/dev/null' EXIT
  buildah run "${options[@]}" "$container" docker/entrypoint.sh "${smoke_test[@]}"
else
  "$engine" run --rm --shm-size 1g "${options[@]}" stokes_tn "${smoke_test[@]}"
fi
if [[ ! -s $folder/channel.pvd ]]; then
  echo "The smoke test left no results in $folder." >&2
  exit 1
fi
echo "The image stokes_tn works, and its results are in $folder"
