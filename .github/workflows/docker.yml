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
      - name: Build, and run the smoke test
        run: make image EXTRA=test
      - name: A demo, with its results in a mounted folder
        run: |
          docker run --rm --shm-size 1g --user "$(id -u):$(id -g)" \
            --volume "$PWD/results:/opt/stokes_tn/results" \
            stokes_tn mpirun -n 4 python demos/cavity.py
          test -s results/cavity.png
      - name: Tests
        run: docker run --rm --shm-size 1g stokes_tn make test
