# From the root of the checkout:
#   docker build -f ci/Dockerfile -t dolfinx-kldpg .
#   docker run --rm --shm-size=1g dolfinx-kldpg
ARG TAG=v0.11.0
FROM ghcr.io/fenics/dolfinx/dolfinx:${TAG}

# The image starts in real mode, with its Python environment /dolfinx-env on the PATH.
# It has make, which built its PETSc.
WORKDIR /root/dolfinx-kldpg
COPY . .
CMD ["bash", "ci/check"]
