ARG DOLFINX_TAG=v0.11.0
FROM ghcr.io/fenics/dolfinx/dolfinx:${DOLFINX_TAG}

# "test" adds what `make test` needs.
ARG EXTRA=demos
WORKDIR /opt/stokes_tn
COPY --chown=1000:1000 . .
RUN docker/install.sh "${EXTRA}" && chown -R 1000:1000 /opt/stokes_tn

# The user "ubuntu" of the base image. Any other `docker run --user` works too.
USER 1000:1000
ENTRYPOINT ["/opt/stokes_tn/docker/entrypoint.sh"]
CMD ["mpirun", "-n", "2", "python", "demos/confined_cylinder.py"]
