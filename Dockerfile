# BASE needs a C compiler, and a `python` with pip and DOLFINx 0.11 in real mode.
ARG DOLFINX_TAG=v0.11.0
ARG BASE=ghcr.io/fenics/dolfinx/dolfinx:${DOLFINX_TAG}
FROM ${BASE}

# "test" adds what `make test` needs.
ARG EXTRA=demos
USER 0
WORKDIR /opt/stokes_tn
COPY --chown=1000:1000 . .
RUN docker/install.sh "${EXTRA}" && docker/warm_cache.sh && chown -R 1000:1000 /opt/stokes_tn

# The user "ubuntu" of the official image. Any other `docker run --user` works too.
USER 1000:1000
ENTRYPOINT ["/opt/stokes_tn/docker/entrypoint.sh"]
CMD ["mpirun", "-n", "2", "python", "demos/confined_cylinder.py"]
