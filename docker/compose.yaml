# mkdir -p results && docker compose -f docker/compose.yaml run --rm stokes_tn [COMMAND]
services:
  stokes_tn:
    build:
      context: ..
      args:
        DOLFINX_TAG: ${DOLFINX_TAG:-v0.11.0}
    user: ${HOST_UID:-1000}:${HOST_GID:-1000}
    shm_size: 1gb # MPICH passes messages through shared memory, and the default is 64 MB
    volumes:
      - ../results:/opt/stokes_tn/results
