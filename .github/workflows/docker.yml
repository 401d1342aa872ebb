name: Docker image

on:
  push:
    branches: [main]
  pull_request:

jobs:
  test:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - name: Build
        run: docker build --build-arg EXTRA=test --tag stokes_tn .
      - name: Smoke test
        run: docker run --rm --shm-size 1g stokes_tn docker/smoke_test.sh
      - name: A demo, with its results in a mounted folder
        run: |
          mkdir results
          docker run --rm --shm-size 1g --user "$(id -u):$(id -g)" \
            --volume "$PWD/results:/opt/stokes_tn/results" \
            stokes_tn mpirun -n 4 python demos/cavity.py
          test -s results/cavity.png
      - name: Tests
        run: docker run --rm --shm-size 1g stokes_tn make test
